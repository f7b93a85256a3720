//! Requests as viewers: positions, read-ahead and back-pressure.

use serde_json::json;

use crate::support::*;

#[test]
fn a_player_that_asks_for_everything_and_leaves_ends_the_fetch() {
    for (control, tag) in [
        ("max-age=60", "\"1\""),
        ("no-store", "\"1\""),
        ("max-age=60", ""),
    ] {
        let file = File::of(vec![7; 64 * MIB])
            .with("Cache-Control", control)
            .with("ETag", tag);
        let (origin, proxy) = serving(&file, "--viewer-timeout 100ms");
        let mut connection = proxy.connect();
        assert_eq!(
            connection.ask("GET /a", "Range: bytes=0-").head().status,
            206
        );
        connection.bytes(100 * KIB);
        // Without back-pressure, the origin would not stand still before the end.
        let mut last = 0;
        eventually("the origin stands still", || {
            std::thread::sleep(std::time::Duration::from_millis(200));
            std::mem::replace(&mut last, origin.sent()) == last
        });
        drop(connection);
        eventually("all ends", || {
            origin.is_idle() && proxy.stat("viewers") + proxy.stat("fetches") == 0
        });
        // The read-ahead, the rest of its run, and the sockets' buffers.
        assert!(
            proxy.stat("origin_bytes") <= 20 * MIB,
            "{}",
            proxy.stat("origin_bytes")
        );
    }
}

#[test]
fn successive_ranges_are_one_viewer_and_the_next_is_read_ahead() {
    let (file, step) = (File::new(8 * MIB), 256 * KIB);
    let (origin, proxy) = serving(&file, "--viewer-timeout 10m");
    proxy.range("/a", 0..step);
    proxy.settle();
    assert_eq!(origin.sent(), step, "one range is no evidence of more");
    for index in 1..6 {
        let span = index * step..(index + 1) * step;
        assert_eq!(
            proxy
                .range("/a", span.clone())
                .expect(206, &file.body()[span])
                .is_hit(),
            index > 1
        );
        proxy.settle();
    }
    assert_eq!((proxy.stat("viewers"), origin.sent()), (1, 7 * step));
    let position = proxy.stream("/a")["tracks"][0]["viewers"][0]["position"]
        .as_u64()
        .unwrap();
    assert!((5 * step..=6 * step).contains(&(position as usize)));

    proxy.range("/a", 6 * MIB..6 * MIB + step);
    assert_eq!(proxy.stat("viewers"), 1, "a seek is the same viewer");
    proxy.range("/a", 8 * MIB - step..8 * MIB);
    eventually("it leaves at the end", || proxy.stat("viewers") == 0);
}

#[test]
fn work_ahead_fills_its_buffer_no_faster_than_its_pace() {
    let flags = "--work-ahead 8s --work-ahead-pace 10 --viewer-timeout 10m";
    let (origin, proxy) = serving(&File::new(8 * MIB), flags);
    let (began, step) = (std::time::Instant::now(), 64 * KIB);
    proxy.range("/a", 0..step);
    // A file plays at 512 KiB a second.
    let full = step + 8 * 512 * KIB;
    eventually("the buffer is full", || origin.sent() >= full);
    // One second of play is fetched at once, and the other seven at ten times their rate.
    assert!(began.elapsed().as_millis() >= 400);
    proxy.settle();
    assert_eq!(origin.sent(), full);
}

#[test]
fn cmcd_tells_viewers_at_one_address_apart() {
    let (_origin, proxy) = serving(&File::new(4 * MIB), "--viewer-timeout 10m");
    proxy.get_with(
        "/a",
        "Range: bytes=1000000-1000999\nCMCD-Session: sid=\"ann\"",
    );
    proxy.get_with(
        "/a?CMCD=pr%3D2%2Csid%3D%22bob%22",
        "Range: bytes=2000000-2000999",
    );
    proxy.get_with("/a?CMCD=sid%3D%22ann%22", "Range: bytes=3000000-3000999");
    assert_eq!(proxy.stat("viewers"), 2);
    let stream = proxy.stream("/a");
    let viewers = stream["tracks"][0]["viewers"].as_array().unwrap().iter();
    let mut found: Vec<_> = viewers
        .map(|each| {
            (
                each["position"].as_u64().unwrap() / 1_000_000,
                each["speed"].clone(),
            )
        })
        .collect();
    found.sort_by_key(|(million, _)| *million);
    assert_eq!(found, [(2, json!(2.0)), (3, json!(1.0))]);
}

#[test]
fn people_who_share_an_address_are_told_apart_by_where_they_go_on() {
    let (_origin, proxy) = serving(&File::new(4 * MIB), "--viewer-timeout 10m");
    // On one connection, a request is read only after the last response has let go of its viewer.
    let mut connection = proxy.connect();
    for step in 0..4 {
        for start in [MIB, 2 * MIB].map(|start| start + step * 1000) {
            let range = format!("Range: bytes={start}-{}", start + 999);
            connection.ask("GET /a", &range).response();
        }
    }
    assert_eq!(proxy.stat("viewers"), 2);
}

#[test]
fn a_viewer_that_does_not_come_back_leaves() {
    let (_origin, proxy) = serving(&File::new(MIB), "--viewer-timeout 100ms");
    proxy.range("/a", 0..10);
    eventually("it has left", || {
        proxy.stream("/a")["tracks"][0]["viewers"] == json!([])
    });
    assert_eq!(proxy.stat("viewers"), 0);
}

#[test]
fn paused_viewers_give_up_what_passes_through_and_then_play_on() {
    let file = File::new(12 * MIB);
    let (_origin, proxy) = serving(&file, "--capacity 300KiB --pass-through 8MiB");
    let mut paused: Vec<_> = (0..3).map(|_| proxy.connect()).collect();
    let heads: Vec<_> = (paused.iter_mut().enumerate())
        .map(|(film, client)| client.ask(&format!("GET /{film}"), "").head())
        .collect();
    proxy.settle();
    eventually("they hold little", || {
        proxy.stat("pass_through_bytes") <= 2 * MIB
    });
    for (mut client, head) in paused.into_iter().zip(heads) {
        client.finish(head).expect(200, file.body());
    }
}
