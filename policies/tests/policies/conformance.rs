//! What the trait promises of every policy, under any order of calls.

use std::collections::BTreeSet;
use std::time::Duration;

use mocha_policies::{ChunkInfo, Slot, TrackInfo, ViewerEvent, ViewerInfo, by_name, names};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

#[derive(Clone, Debug)]
enum Call {
    Insert(Slot, ChunkInfo),
    Remove(Slot),
    Evict(Option<ChunkInfo>),
    Hit(Slot, u32),
    Admit(ChunkInfo, u64),
    Surplus,
    Capacity(u64),
    Open(u64, Vec<TrackInfo>),
    Close(u64),
    /// A stream's window, or the end of its broadcast.
    Live(u64, Option<(u64, u64)>),
    Derived(u64, u16, f64),
    WatchedBy(u64, u64),
    LeadsTo(u64, u64),
    Appraise(ChunkInfo),
    Viewer(ViewerEvent, ViewerInfo),
    /// Restores the policy's own state, as it is or with one byte changed.
    Restore(Option<(Index, u8)>),
}

/// Mostly small, so that calls meet, and now and then extreme.
fn number(below: u64) -> impl Strategy<Value = u64> + Clone {
    prop_oneof![30 => 0..below, 1 => Just(u64::MAX), 1 => any::<u64>()]
}

fn float() -> impl Strategy<Value = f64> + Clone {
    prop_oneof![8 => Just(1.0), 4 => -2.0..4.0, 1 => select(&[0.0, f64::NAN, f64::INFINITY, f64::MAX])]
}

fn slot() -> impl Strategy<Value = Slot> {
    prop_oneof![2000 => 0..24u32, 20 => 4090..4100u32, 1 => Just(Slot::MAX)]
}

fn chunk() -> impl Strategy<Value = ChunkInfo> {
    let place = (number(2), number(3), number(8), number(4));
    (number(4), place, number(50), number(5), number(100)).prop_map(
        |(stream, (track, layer, start, length), bytes, segment, latency)| {
            let span = start..start.wrapping_add(length);
            ChunkInfo::new(stream, span.clone(), bytes)
                .in_layer(track as u16, layer as u8)
                .in_segment(segment as u32, span)
                .with_latency(Duration::from_secs(latency))
        },
    )
}

fn call() -> impl Strategy<Value = Call> {
    use ViewerEvent::{Join, Leave, Play, Seek};
    let track =
        (number(12), number(3), vec(float(), 0..4)).prop_map(|(length, rate, utilities)| {
            let hotspots = vec![2..4, length..length.saturating_add(rate)];
            // Some tracks are long enough to be cut into sections.
            let length = if length % 3 == 1 { 2000 } else { length };
            TrackInfo::new(length, rate, 0)
                .with_utilities(utilities)
                .with_hotspots(hotspots)
        });
    let viewer = (
        number(4),
        number(4),
        number(2),
        number(12),
        number(4),
        float(),
    )
        .prop_map(|(id, stream, track, position, layers, speed)| {
            let mut viewer = ViewerInfo::new(id, stream, position, layers as u8);
            (viewer.track, viewer.speed) = (track as u16, speed);
            viewer
        });
    prop_oneof![
        10 => (slot(), chunk()).prop_map(|(slot, chunk)| Call::Insert(slot, chunk)),
        2 => slot().prop_map(Call::Remove),
        4 => proptest::option::of(chunk()).prop_map(Call::Evict),
        5 => (slot(), number(4)).prop_map(|(slot, count)| Call::Hit(slot, count as u32)),
        4 => (chunk(), number(100)).prop_map(|(chunk, free)| Call::Admit(chunk, free)),
        2 => Just(Call::Surplus),
        1 => number(400).prop_map(Call::Capacity),
        2 => (number(4), vec(track, 0..3)).prop_map(|(stream, tracks)| Call::Open(stream, tracks)),
        1 => number(4).prop_map(Call::Close),
        2 => (number(4), proptest::option::of((number(4), number(12)))).prop_map(|(stream, window)| Call::Live(stream, window)),
        1 => (number(4), 0..2u16, float()).prop_map(|(stream, track, work)| Call::Derived(stream, track, work)),
        1 => (number(4), number(2)).prop_map(|(stream, person)| Call::WatchedBy(stream, person)),
        1 => (number(4), number(6)).prop_map(|(stream, next)| Call::LeadsTo(stream, next)),
        1 => chunk().prop_map(Call::Appraise),
        8 => (select(&[Join, Play, Play, Seek, Leave]), viewer).prop_map(|(event, viewer)| Call::Viewer(event, viewer)),
        1 => any::<Option<(Index, u8)>>().prop_map(Call::Restore),
    ]
}

/// Makes the calls, checks each victim, empties the policy and returns the victims in order.
fn victims(name: &str, calls: &[(Call, u64)]) -> Vec<Slot> {
    let mut policy = by_name(name).unwrap();
    let (mut held, mut victims) = (BTreeSet::new(), Vec::new());
    let mut now = Duration::ZERO;
    for (step, (call, jitter)) in (0..).zip(calls) {
        now = Duration::from_secs(jitter.saturating_add(step));
        let mut victim = None;
        match call {
            Call::Insert(slot, chunk) => {
                policy.insert(*slot, chunk, now);
                held.insert(*slot);
            }
            Call::Remove(slot) => {
                policy.remove(*slot);
                held.remove(slot);
            }
            Call::Evict(newcomer) => {
                victim = policy.evict(newcomer.as_ref(), now);
                let may_refuse = newcomer.is_some() || held.is_empty();
                assert!(victim.is_some() || may_refuse, "{name} gave no victim");
            }
            Call::Hit(slot, count) => policy.hit(*slot, *count, now),
            Call::Admit(chunk, free) => drop(policy.admit(chunk, *free, now)),
            Call::Surplus => victim = policy.surplus(now),
            Call::Capacity(bytes) => policy.set_capacity(*bytes),
            Call::Open(stream, tracks) => policy.open(*stream, tracks, now),
            Call::Close(stream) => policy.close(*stream, now),
            Call::Live(stream, Some((start, edge))) => policy.live(*stream, 0, *start..*edge, now),
            Call::Live(stream, None) => policy.end_live(*stream, 0, now),
            Call::Derived(stream, track, work) => policy.derived(*stream, *track, 0, *work, now),
            Call::WatchedBy(stream, person) => policy.watched_by(*stream, *person, now),
            Call::LeadsTo(stream, next) => policy.leads_to(*stream, *next, now),
            Call::Appraise(chunk) => _ = policy.appraise(chunk, now),
            Call::Viewer(event, viewer) => policy.viewer(*event, viewer, now),
            Call::Restore(damage) => {
                let mut state = policy.save(now);
                if let Some((index, byte)) = damage.filter(|_| !state.is_empty()) {
                    *index.get_mut(&mut state) = byte;
                }
                let restored = policy.restore(&state, now);
                assert!(
                    restored.is_ok() || damage.is_some(),
                    "{name} refused its own state"
                );
            }
        }
        assert!(
            victim.is_none_or(|slot| held.remove(&slot)),
            "{name} evicted what it does not hold"
        );
        victims.extend(victim);
    }
    while let Some(slot) = policy.evict(None, now) {
        assert!(held.remove(&slot), "{name} evicted what it does not hold");
        victims.push(slot);
    }
    assert!(held.is_empty(), "{name} lost track of {held:?}");
    victims
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn any_order_of_calls_evicts_each_held_chunk_once_and_repeatably(calls in vec((call(), number(5)), 0..200)) {
        let tuned = ["mocha:window=20s:low=0.5:high=0.8", "lrlfu:prefix=1s:lending=false", "lru-i:prefix=2s", "lru-k:k=4", "srb:gap=3s", "rbc:bandwidth=60:window=5s", "staging:bandwidth=10", "batching:share=0.1:window=5s", "patching:share=0.01", "hotspots:share=0.2:window=9s:start-up=50s:rest=lru"];
        for name in names().map(|(name, _)| name).chain(tuned) {
            prop_assert_eq!(victims(name, &calls), victims(name, &calls), "{}", name);
        }
    }
}
