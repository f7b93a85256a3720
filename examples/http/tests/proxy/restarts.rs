//! Everything that a hit needs comes back from disk.

use tempfile::TempDir;

use crate::support::*;

const PLAYLIST: &str = "#EXTM3U\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n#EXTINF:2,\n2.ts\n\
    #EXTINF:2,\n3.ts\n#EXTINF:2,\n4.ts\n#EXT-X-ENDLIST\n";

fn script(request: &Request) -> Reply {
    let file = match &*request.target {
        "/list.m3u8" => File::of(PLAYLIST),
        "/film" => File::new(2 * MIB).with("Age", "100").with("X-Kept", "1"),
        "/stale" => File::new(1000).with("Age", "9999"),
        "/empty" => File::new(0),
        "/varies" => {
            File::of(request.headers.get("origin").unwrap().to_owned()).with("Vary", "Origin")
        }
        target => File::of(target.to_owned()),
    };
    file.answer(request)
}

/// Runs `before`, stops the proxy, and starts another on the same folder.
fn restarted(before: impl FnOnce(&Proxy)) -> (Origin, Proxy, TempDir) {
    let folder = TempDir::new().unwrap();
    let flags = format!("--dir {} --capacity 64MiB", folder.path().display());
    let (origin, proxy) = scripted(&flags, script);
    before(&proxy);
    proxy.settle();
    let streams = proxy.stat("streams");
    assert!(proxy.stop().success());
    let proxy = Proxy::start(&origin.url(), &flags);
    eventually("the index has loaded", || proxy.stat("streams") == streams);
    (origin, proxy, folder)
}

#[test]
fn headers_ages_validators_and_variants_survive() {
    let (origin, proxy, _folder) = restarted(|proxy| {
        proxy.range("/film", MIB..2 * MIB);
        proxy.get("/stale");
        proxy.get("/empty");
        proxy.get_with("/varies", "Origin: a");
        proxy.get_with("/varies", "Origin: b");
    });
    let (sent, body) = (origin.sent(), content(1, 2 * MIB));
    let film = proxy.range("/film", MIB..2 * MIB).expect(206, &body[MIB..]);
    assert!(film.is_hit() && film.header("x-kept") == "1");
    assert!(film.header("age").parse::<u32>().unwrap() >= 100);
    assert!(proxy.get("/empty").expect(200, "").is_hit());
    assert!(
        proxy
            .get_with("/varies", "Origin: b")
            .expect(200, "b")
            .is_hit()
    );
    assert!(
        proxy
            .get_with("/varies", "Origin: a")
            .expect(200, "a")
            .is_hit()
    );
    let stale = proxy.get("/stale").expect(200, content(1, 1000));
    assert!(stale.header("cache-status").ends_with("fwd-status=304"));
    proxy.get("/film").expect(200, body);
    assert_eq!(origin.sent() - sent, MIB);
}

#[test]
fn a_player_in_the_middle_of_a_title_goes_on_without_its_manifest() {
    let (origin, proxy, _folder) = restarted(|proxy| {
        proxy.get("/list.m3u8");
        proxy.get("/0.ts");
    });
    let asked = origin.requests().len();
    assert!(proxy.get("/1.ts").expect(200, "/1.ts").is_hit());
    proxy.settle();
    assert_eq!(origin.targets()[asked..], ["/2.ts"]);
    assert!(proxy.get("/list.m3u8").expect(200, PLAYLIST).is_hit());
    assert!(proxy.get("/0.ts").expect(200, "/0.ts").is_hit());
}
