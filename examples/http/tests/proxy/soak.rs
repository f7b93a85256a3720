//! Viewers that seek, stall and vanish, in front of an origin that drops connections.
//!
//! `MOCHA_SOAK_ROUNDS` makes the run longer.

use std::hash::{DefaultHasher, Hasher};
use std::thread;
use std::time::Duration;
use std::{env, fs};

use crate::support::{File, KIB, MIB, Origin, Proxy, Reply, content, eventually};

const FILMS: usize = 16;
const LENGTH: usize = 2 * MIB;
const VIEWERS: usize = 12;

/// One viewer's visit, chosen by `seed`. Whatever it gets must be right.
fn visit(proxy: &Proxy, files: &[File], seed: u64) -> usize {
    let mut dice = DefaultHasher::new();
    let mut roll = |sides: usize| {
        dice.write_u64(seed);
        dice.finish() as usize % sides
    };
    let (film, habit) = (roll(FILMS), roll(3));
    let (mut connection, mut received) = (proxy.connect(), 0);
    for _ in 0..if habit == 0 { 4 } else { 1 } {
        let start = roll(LENGTH - 200 * KIB);
        let end = if habit == 0 {
            start + 200 * KIB
        } else {
            LENGTH
        };
        let range = format!("Range: bytes={start}-{}", end - 1);
        if connection
            .ask(&format!("GET /{film}"), &range)
            .head()
            .status
            != 206
        {
            break;
        }
        let bytes = connection.bytes(200 * KIB);
        assert!(bytes == files[film].body()[start..start + bytes.len()]);
        received += bytes.len();
        if bytes.len() < 200 * KIB {
            break;
        }
    }
    if habit == 1 {
        thread::sleep(Duration::from_millis(150));
    }
    received
}

#[test]
fn soak_leaves_no_pin_fetch_or_handle_and_memory_flat() {
    let rounds = env::var("MOCHA_SOAK_ROUNDS").map_or(30, |rounds| rounds.parse().unwrap());
    let files: Vec<_> = (0..FILMS as u64)
        .map(|film| File::of(content(film, LENGTH)))
        .collect();
    let served = files.clone();
    let origin = Origin::start(move |request| {
        let reply = served[request.target[1..].parse::<usize>().unwrap()].answer(request);
        // The proxy then keeps no idle connection, which would count as a handle.
        let reply = reply.with("Connection", "close");
        match request.number % 11 {
            3 => Reply::hang_up(),
            5 | 9 => reply.cut_after(request.number * 7919 % MIB),
            _ => reply,
        }
    });
    let folder = tempfile::tempdir().unwrap();
    let flags = format!(
        "--dir {} --capacity 12MiB --memory 2MiB --pass-through 8MiB",
        folder.path().display()
    );
    let proxy = Proxy::start(&origin.url(), &flags);
    let handles = || {
        fs::read_dir(format!("/proc/{}/fd", proxy.id()))
            .unwrap()
            .count()
    };
    let memory = || {
        let pages = fs::read_to_string(format!("/proc/{}/statm", proxy.id())).unwrap();
        pages.split(' ').nth(1).unwrap().parse::<usize>().unwrap() * 4 * KIB
    };
    // A host may open its last handles only after it has begun to listen.
    proxy.get("/0");
    proxy.settle();
    eventually("both files exist", || {
        fs::read_dir(folder.path()).unwrap().count() == 2
    });
    let idle_handles = handles();

    let (mut received, mut sizes) = (0, Vec::new());
    for round in 0..rounds {
        thread::scope(|scope| {
            let seeds = (0..VIEWERS).map(|viewer| (round * VIEWERS + viewer) as u64);
            let (proxy, files) = (&proxy, &files);
            let viewers: Vec<_> = seeds
                .map(|seed| scope.spawn(move || visit(proxy, files, seed)))
                .collect();
            received += viewers
                .into_iter()
                .map(|viewer| viewer.join().unwrap())
                .sum::<usize>();
        });
        sizes.push(memory());
    }

    for gauge in [
        "viewers",
        "pins",
        "fetches",
        "pass_through_bytes",
        "unwritten_bytes",
        "disk_reads",
    ] {
        eventually(&format!("{gauge} is 0"), || proxy.stat(gauge) == 0);
    }
    eventually("the handles are closed", || handles() <= idle_handles);
    let work = ["evictions", "disk_read_bytes", "disk_errors"].map(|name| proxy.stat(name));
    assert!(work[0] > 0 && work[1] > MIB && work[2] == 0, "{work:?}");
    let [half, all] = [&sizes[..rounds / 2], &sizes[..]].map(|sizes| *sizes.iter().max().unwrap());
    println!(
        "{} MiB served; at most {} KiB in the first half and {} KiB in all",
        received / MIB,
        half / KIB,
        all / KIB
    );
    assert!(received > rounds * VIEWERS * 150 * KIB && all < half + half / 3);
}
