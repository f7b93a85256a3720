use mocha_layer_store::{Chunk, Description, RemoveError, Size, Slot, Store, StreamId, Track};

fn open(store: &mut Store<u32, Size>, key: u32, version: &'static str) -> StreamId {
    let description = Description::new(version, vec![Track::timed(10, 1, 1)]);
    store.open(key, description).unwrap()
}

fn fill(store: &mut Store<u32, Size>, film: StreamId) -> Vec<Slot> {
    let chunks = (0..3).map(|start| Chunk::new(start..start + 1, Size(1)));
    let slots = chunks.map(|chunk| store.insert(film.layer(0, 0), chunk).unwrap());
    slots.collect()
}

#[test]
fn a_slot_of_an_old_version_removes_no_other_chunk() {
    let mut store = Store::new(100);
    let old = open(&mut store, 1, "v1");
    let stale = fill(&mut store, old);
    open(&mut store, 1, "v2");
    let other = open(&mut store, 2, "v1");
    fill(&mut store, other);
    for slot in stale.repeat(2) {
        assert_eq!(store.remove(slot).unwrap_err(), RemoveError::Empty(slot));
    }
    assert_eq!((store.chunks(), store.stored_bytes_of(other)), (3, 3));
}

#[test]
fn the_caller_learns_what_a_new_version_freed_and_the_slots_are_then_reused() {
    let mut store = Store::new(100);
    let old = open(&mut store, 1, "v1");
    let slots = fill(&mut store, old);
    let new = open(&mut store, 1, "v2");
    assert_eq!((store.take_freed(), store.take_freed()), (slots, vec![]));
    assert_eq!(fill(&mut store, new).into_iter().max(), Some(2));
}
