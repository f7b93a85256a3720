use std::time::Duration;

use bytes::Bytes;
use mocha_cache::{Description, Track};
use mocha_host::{Host, Options};

async fn start(text: &str) -> Result<Host<String>, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let mut options = Options::new(70_000);
    (options.preload, options.preload_link) = (Some(file.path().to_owned()), 1000);
    let host = Host::start(&options, |builder| builder).await;
    host.map_err(|error| format!("{error:#}"))
}

#[tokio::test(start_paused = true)]
async fn the_layers_that_earn_most_are_fetched_kept_and_fetched_again_after_a_purge() {
    // Each layer has 10,000 bytes, and half of the capacity holds three.
    let text = "/hot 10s 900 8:0.5:1 8:0.5:2\nwarm 10s 900 8:0.99 8:0.01\n/cold 10s 1 8 # rare";
    let host = start(text).await.unwrap();
    let (opener, origin) = (host.clone(), host.clone());
    host.drive(move |fetch| {
        for part in &fetch.parts {
            let payload = Bytes::from(vec![0; 1000 * (part.span.end - part.span.start) as usize]);
            let inserted =
                fetch
                    .stream
                    .insert(0, part.layer, part.span.clone(), payload, origin.now());
            inserted.unwrap();
        }
        async { Ok(()) }
    });
    host.preload(move |path| {
        let description = Description::new("", vec![Track::timed(10, 1, 2)]);
        let stream = opener.cache().open(path, description, opener.now());
        async { Ok(stream?) }
    });
    for _ in 0..2 {
        tokio::time::sleep(Duration::from_secs(600)).await;
        assert_eq!(host.cache().evict(u64::MAX, host.now()), 0);
        assert_eq!(host.cache().stats().stored_bytes, 30_000);
        assert_eq!(host.cache().stream("/warm").unwrap().held(0, 1), []);
        assert!(host.cache().stream("/cold").is_none());
        assert!(host.cache().purge("/hot", host.now()));
    }
}

#[tokio::test]
async fn a_bad_catalogue_is_refused_with_its_line_and_cause() {
    for (text, cause) in [
        ("# none", "the number of titles must be at least 1"),
        ("/a 1m", "line 1: expected a path, a duration"),
        ("/a 1m 5", "the number of layers must be"),
        ("/a 1m 5 800\na 1m 5 800", "line 2: /a is listed twice"),
        ("/a 90M 5 800", "90M needs a clear unit"),
        (
            "/é 1m 5 800\n'/%C3%A9', 1:00, 5, 800,",
            "line 2: /%C3%A9 is listed twice",
        ),
        ("/a 1m NaN 800", "\"NaN\" is not a number"),
        ("/a 1m 5 0", "a layer's rate must be above 0"),
        ("/a 1m 5 800:0.5 800:0.4", "the sum of the shares must be 1"),
    ] {
        let error = start(text).await.unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
