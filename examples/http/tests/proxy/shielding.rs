//! A crowd costs the origin little, whatever it answers, and an outage stops nothing that is held.

use std::time::Instant;

use crate::support::{File, Gate, KIB, Reply, content, eventually, scripted};

#[test]
fn redirects_and_errors_are_kept_for_the_lifetime_that_they_state() {
    for status in [301, 302, 307, 404, 410, 500, 503] {
        let (origin, proxy) = scripted("", move |request| {
            let age = if request.target == "/old" { "60" } else { "0" };
            Reply::new(status, "odd")
                .with("Cache-Control", "max-age=60")
                .with("Age", age)
        });
        for target in ["/a", "/a", "/old", "/old"] {
            proxy.range(target, 0..1).expect(status, "odd");
        }
        assert_eq!(origin.targets(), ["/a", "/old", "/old"]);
        assert_eq!(proxy.admin("DELETE /streams?key=/a").status, 200);
        assert!(!proxy.get("/a").is_hit());
    }
}

#[test]
fn those_who_wait_for_one_error_share_it_unless_it_is_private() {
    for (status, control, requests) in [
        (404, "", 1),
        (302, "", 1),
        (503, "", 1),
        (302, "private", 10),
    ] {
        let gate = Gate::default();
        let held = gate.clone();
        let (origin, proxy) = scripted("", move |_| {
            held.wait();
            Reply::new(status, "odd").with("Cache-Control", control)
        });
        let mut clients: Vec<_> = (0..10).map(|_| proxy.connect()).collect();
        clients
            .iter_mut()
            .for_each(|client| _ = client.ask("GET /a", ""));
        eventually("nine wait", || proxy.stat("collapsed_requests") == 9);
        gate.open();
        clients
            .iter_mut()
            .for_each(|client| _ = client.response().expect(status, "odd"));
        assert_eq!(origin.requests().len(), requests, "{status} {control}");
    }
}

#[test]
fn a_missing_file_in_demand_is_asked_for_about_once_a_second_and_then_found() {
    let (file, made) = (File::new(KIB), Gate::default());
    let exists = made.clone();
    let (origin, proxy) = scripted("", move |request| match exists.is_open() {
        true => file.answer(request),
        false => Reply::new(404, "no"),
    });
    let (mut client, began) = (proxy.connect(), Instant::now());
    for _ in 0..200 {
        client.ask("GET /a", "").response().expect(404, "no");
    }
    // Four show the demand, and that is counted anew every two seconds.
    let most = 4 * (began.elapsed().as_secs() as usize + 1);
    assert!(origin.requests().len() <= most);
    made.open();
    eventually("it is found", || proxy.get("/a").status == 200);
}

#[test]
fn a_kept_error_takes_nothing_from_a_film_that_is_held() {
    let file = File::new(KIB);
    let (_origin, proxy) = scripted("", move |request| match request.number {
        0 => file.answer(request),
        _ => Reply::new(503, "busy").with("Cache-Control", "max-age=60"),
    });
    proxy.get("/a");
    proxy
        .get_with("/a", "Cache-Control: no-cache")
        .expect(503, "busy");
    assert!(proxy.get("/a").expect(200, content(1, KIB)).is_hit());
}

#[test]
fn a_reload_in_an_outage_gets_what_is_held_where_the_operator_allows() {
    for (flags, status) in [("--stale-if-error 1m", 200), ("", 502)] {
        let file = File::new(KIB);
        let (_origin, proxy) = scripted(flags, move |request| match request.number {
            0 => file.answer(request),
            _ => Reply::hang_up(),
        });
        proxy.get("/a");
        for fields in [
            "Cache-Control: no-cache",
            "Cache-Control: max-age=0",
            "Pragma: no-cache",
        ] {
            assert_eq!(proxy.get_with("/a", fields).status, status, "{fields}");
        }
    }
}

#[test]
fn once_the_origin_is_silent_nobody_waits_for_it_for_what_is_held() {
    let (file, gate) = (File::new(KIB).with("Age", "3601"), Gate::default());
    let held = gate.clone();
    let (_origin, proxy) = scripted("--origin-timeout 1s", move |request| {
        if request.number >= 2 {
            held.wait();
        }
        file.answer(request)
    });
    proxy.get("/a");
    proxy.get("/b");
    assert!(!proxy.get("/a").expect(200, content(1, KIB)).is_hit());
    assert!(proxy.get("/b").expect(200, content(1, KIB)).is_hit());
    gate.open();
}
