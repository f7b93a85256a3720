//! Signed URLs, routing, and the files that operators write.

use std::time::Duration;

use mocha_edge::{RouteSettings, UrlSigner};
use mocha_host::{Configured, Options, Routes, Settings};

/// `input` is tried as a request's target, and as each kind of file.
pub fn run(input: &[u8]) {
    if let Ok(target) = input.trim_ascii().try_into() {
        request(&target);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, input).unwrap();
    let _ = Configured::<Options>::from_file(file.path().into()).load::<RouteSettings>();
    let (mut marks, mut catalogue) = (Settings::new(1 << 20), Settings::new(1 << 20));
    (marks.hotspots, catalogue.preload) = (Some(file.path().into()), Some(file.path().into()));
    let _ = (marks.check(), catalogue.check());
}

fn request(target: &http::uri::PathAndQuery) {
    let (signer, now) = (UrlSigner::new("a key that the input lacks"), Duration::ZERO);
    let (text, path) = (target.as_str(), target.path());
    assert!(signer.check(text, now).is_err());
    if !text.contains("mocha-") {
        assert_eq!(signer.check(&signer.sign(text, 1), now).unwrap(), text);
    }
    mocha_host::redact(text);

    let mut routes = Routes::default();
    routes.insert(None, "/", "free").unwrap();
    routes.insert(None, "/paid/", "paid").unwrap();
    for spelling in ["/paid/", "//paid/", "/./paid/", "/a/../paid/"] {
        if path.starts_with('/') && !path.contains(['.', '%']) {
            assert_ne!(routes.find(None, &format!("{spelling}{path}")), Ok(&"free"));
        }
    }
    let _ = routes.find(Some(text), path);
}
