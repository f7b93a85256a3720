//! Readers beside the store's owner, run by shuttle under seeded schedules.

use std::time::Duration;

use bytes::Bytes;
use shuttle::scheduler::RandomScheduler;
use shuttle::thread::spawn;
use shuttle::{Config, Runner};

use crate::{Chunk, Description, LayerId, Store, Track};

const NOW: Duration = Duration::ZERO;

fn explore(scenario: fn()) {
    let mut config = Config::new();
    (config.stack_size, config.silence_warnings) = (1 << 20, true);
    Runner::new(RandomScheduler::new_from_seed(1, 500), config).run(scenario);
}

/// A file whose bytes are its version's, each in a chunk of its own.
fn fill(store: &mut Store<u32, Bytes>, key: u32, version: &'static str) -> LayerId {
    let description = Description::new(version, vec![Track::bytes(2)]);
    let at = store.open(key, description).unwrap().layer(0, 0);
    for start in 0..2 {
        store
            .insert(at, Chunk::new(start..start + 1, version.into()))
            .unwrap();
    }
    at
}

#[test]
fn no_hit_is_lost_while_the_owner_collects_them() {
    explore(|| {
        let mut store = Store::new(4);
        let files = [1, 2].map(|key| fill(&mut store, key, "a"));
        let readers = files.map(|at| {
            let reader = store.reader().clone();
            spawn(move || [0, 1, 0].map(|position| reader.get(at, position, NOW).unwrap()))
        });
        let mut collect = || {
            let mut hits = Vec::new();
            store.take_hits(&mut hits);
            hits.iter().map(|hits| hits.count).sum::<u32>()
        };
        let early = collect() + collect();
        readers.into_iter().for_each(|reader| drop(reader.join()));
        assert_eq!(early + collect(), 6);
    });
}

#[test]
fn a_reader_sees_no_gap_in_a_join_and_nothing_of_a_later_version() {
    explore(|| {
        let mut store = Store::new(2);
        let (at, reader) = (fill(&mut store, 1, "a"), store.reader().clone());
        let reader = spawn(move || {
            for position in [0, 1, 0, 1] {
                match reader.get(at, position, NOW) {
                    Some(chunk) => assert!(chunk.payload().iter().all(|byte| *byte == b'a')),
                    None => assert!(!reader.is_open(at.stream)),
                }
            }
        });
        store.consolidate(0, 2, 0..2).unwrap();
        fill(&mut store, 1, "b");
        assert_eq!(store.stored_bytes(), store.capacity());
        reader.join().unwrap();
    });
}
