//! The real program with `--dir`: kills, damage, and a soak. `MOCHA_SOAK_ROUNDS` makes that longer.

use std::path::Path;
use std::time::Duration;
use std::{env, fs};

use mocha_rtsp::client::Protocol;
use tempfile::{TempDir, tempdir};
use tokio::task::JoinSet;
use tokio::time::sleep;
use xxhash_rust::xxh3::xxh3_64;

use super::rig::{Clip, Fault, Origin, Player, Program, Quirks, eventually};

const CLIP: Clip = Clip::of(90);

/// Far less memory than the clip has bytes.
const FLAGS: &str = "--capacity 4MiB --memory 64KiB";

fn roll(seed: u64, sides: u64) -> u64 {
    xxh3_64(&seed.to_le_bytes()) % sides
}

fn copy_of(folder: &Path) -> TempDir {
    let copy = tempdir().unwrap();
    for file in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    copy
}

async fn watch(proxy: &Program) {
    Player::open(&proxy.url("/clip"))
        .await
        .watch("npt=0-")
        .await
        .assert_whole(&CLIP);
}

/// The folder of a proxy that was killed after one play.
async fn killed_after_a_play(origin: &Origin) -> TempDir {
    let folder = tempdir().unwrap();
    let proxy = Program::start(&origin.url(), folder.path(), FLAGS).await;
    watch(&proxy).await;
    // How soon this holds is up to the machine, so it is waited for and not timed.
    for _ in 0..100 {
        let copy = copy_of(folder.path());
        let other = Program::start(&origin.url(), copy.path(), FLAGS).await;
        if other.stat("stored_bytes") == proxy.stat("stored_bytes") && proxy.stat("fetches") == 0 {
            return folder;
        }
        sleep(Duration::from_millis(200)).await;
    }
    panic!("the clip never reached the disk");
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_kill_a_clip_plays_with_the_origin_stopped() {
    let mut origin = Origin::start(CLIP, Quirks::default()).await;
    let folder = killed_after_a_play(&origin).await;
    origin.stop().await;

    let proxy = Program::start(&origin.url(), folder.path(), FLAGS).await;
    watch(&proxy).await;
    Player::open(&proxy.url("/clip"))
        .await
        .watch("npt=0.9-")
        .await
        .assert_from(&CLIP, 45);
    assert_eq!(proxy.stat("hit_bytes"), proxy.stat("served_bytes"));
}

#[tokio::test(flavor = "multi_thread")]
async fn after_random_damage_the_right_frames_are_fetched_again() {
    let origin = Origin::start(CLIP, Quirks::default()).await;
    let folder = killed_after_a_play(&origin).await;
    let mut trials = JoinSet::new();
    for seed in 0..8 {
        let (copy, url) = (copy_of(folder.path()), origin.url());
        let flips = [
            ("mocha.records", 1 + seed * seed),
            ("mocha.index", seed % 2),
        ];
        for (name, flips) in flips {
            let path = copy.path().join(name);
            let mut bytes = fs::read(&path).unwrap();
            for flip in 0..flips {
                let at = roll(seed << 32 | flip, bytes.len() as u64);
                bytes[at as usize] ^= 0x5a;
            }
            fs::write(path, bytes).unwrap();
        }
        trials.spawn(async move {
            let proxy = Program::start(&url, copy.path(), FLAGS).await;
            watch(&proxy).await;
            ["damaged_records", "origin_bytes", "hit_bytes"].map(|name| proxy.stat(name))
        });
    }
    let outcomes = trials.join_all().await;
    assert!(
        outcomes.iter().any(|counts| !counts.contains(&0)),
        "{outcomes:?}"
    );
}

/// A viewer who seeks, stalls or pauses, and never says goodbye. The origin may fail it at any time.
async fn visit(url: String, seed: u64) -> usize {
    let protocol = [Protocol::Tcp, Protocol::Tcp, Protocol::Udp][roll(!seed, 3) as usize];
    let Ok(mut player) = Player::try_open(&url, protocol).await else {
        return 0;
    };
    let (frames, mut watched) = (CLIP.video(), 0);
    // Over UDP a packet from before a seek may come after its reply, which this player forbids.
    let seeks = if protocol == Protocol::Tcp {
        roll(seed, 3)
    } else {
        0
    };
    for turn in 0..=seeks {
        let start = roll(seed << 8 | turn, 1500) as f64 / 1000.0;
        if player
            .try_play(Some(&format!("npt={start}-")))
            .await
            .is_err()
        {
            break;
        }
        player.read_for(Duration::from_millis(300)).await;
        for (_, unit) in &player.watched.video {
            let index = u32::from_be_bytes(unit[3..7].try_into().unwrap());
            assert!(*unit == frames[index as usize].1);
            watched += 1;
        }
    }
    if seed.is_multiple_of(3) {
        sleep(Duration::from_millis(300)).await;
    }
    watched
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "a soak in real time"]
async fn soak_leaves_no_pin_fetch_or_handle_and_memory_flat() {
    let rounds = env::var("MOCHA_SOAK_ROUNDS").map_or(12, |rounds| rounds.parse().unwrap());
    let (origin, folder) = (
        Origin::start(CLIP, Quirks::default()).await,
        tempdir().unwrap(),
    );
    // A player on UDP that vanishes is noticed only by its silence.
    let flags = "--capacity 1MiB --memory 256KiB --origin-timeout 2s --idle-timeout 3s";
    let proxy = Program::start(&origin.url(), folder.path(), flags).await;
    eventually("both files exist", || {
        fs::read_dir(folder.path()).unwrap().count() == 2
    })
    .await;
    let idle_handles = proxy.open_handles();

    let (mut frames, mut sizes) = (0, Vec::new());
    for round in 0..rounds {
        let mut viewers = JoinSet::new();
        for seed in round * 16..(round + 1) * 16 {
            viewers.spawn(visit(
                proxy.url(&format!("/clip-{}", roll(seed + 1, 12))),
                seed,
            ));
        }
        for fault in [
            Fault::HangUp,
            Fault::LoseAPacket,
            Fault::Stall,
            Fault::HangUp,
        ] {
            origin.state().quirks.fault = Some(fault(10 + roll(round, 70) as u32));
            sleep(Duration::from_millis(200)).await;
        }
        frames += viewers.join_all().await.into_iter().sum::<usize>();
        sizes.push(proxy.resident_kibibytes());
    }

    for gauge in [
        "viewers",
        "pins",
        "fetches",
        "pass_through_bytes",
        "unwritten_bytes",
        "disk_reads",
    ] {
        eventually(&format!("{gauge} is 0"), || proxy.stat(gauge) == 0).await;
    }
    eventually("the handles are closed", || {
        proxy.open_handles() <= idle_handles
    })
    .await;
    assert!(proxy.stat("evictions") > 0 && proxy.stat("disk_read_bytes") > 0 && frames > 100);
    let peak = |sizes: &[u64]| *sizes.iter().max().unwrap();
    let (half, all) = (peak(&sizes[..sizes.len() / 2]), peak(&sizes));
    println!("{frames} frames; at most {half} KiB in the first half and {all} KiB in all");
    assert!(all < half + half / 3);
}
