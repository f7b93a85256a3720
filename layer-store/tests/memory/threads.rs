//! Real threads that read while the owner changes the store.

#![allow(clippy::disallowed_methods)]

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use mocha_layer_store::{Chunk, Description, Lookup, Store, Track};

const POSITIONS: u64 = 64;

#[test]
fn readers_get_the_chunk_of_their_position_while_the_owner_fills_and_evicts() {
    let (mut store, is_done) = (Store::<u32, Bytes>::new(16 * 8), AtomicBool::new(false));
    let description = Description::new("v1", vec![Track::timed(POSITIONS, 1, 1)]);
    let (at, reader) = (
        store.open(1, description).unwrap().layer(0, 0),
        store.reader().clone(),
    );
    let read = || {
        let (mut cursor, mut found) = (reader.cursor(at), 0);
        for position in (0..POSITIONS).cycle() {
            if let Lookup::Held { chunk, .. } = cursor.read(position, Duration::ZERO) {
                assert_eq!(chunk.payload()[..], position.to_le_bytes());
                found += 1;
            }
            if found > POSITIONS && is_done.load(SeqCst) {
                break;
            }
        }
    };
    std::thread::scope(|threads| {
        (0..3).for_each(|_| _ = threads.spawn(read));
        let (mut slots, mut hits) = (VecDeque::new(), Vec::new());
        for position in (0..5000).map(|step| step * 7 % POSITIONS) {
            store.take_hits(&mut hits);
            if slots.len() == 16 {
                store.remove(slots.pop_front().unwrap()).unwrap();
            }
            let payload = Bytes::copy_from_slice(&position.to_le_bytes());
            slots.push_back(
                store
                    .insert(at, Chunk::new(position..position + 1, payload))
                    .unwrap(),
            );
        }
        is_done.store(true, SeqCst);
    });
}
