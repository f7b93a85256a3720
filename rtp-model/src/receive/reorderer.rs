//! Putting datagrams back in order.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::{Packet, Unwrapper};

const MAX_WAITING: usize = 1024;
/// After this many stale packets in a row, the sender has restarted its numbering.
const MAX_STALE: usize = 128;

/// Sorts one track's packets by sequence number, and drops duplicates and latecomers.
///
/// A packet in order comes out at once. One behind a gap waits for `patience`, and so does the
/// first, which may have overtaken another. At most 1,024 wait.
///
/// A sender that restarts loses no packet. It is followed at once if it has a new SSRC or went
/// back by more than 1,024, and otherwise at its 128th packet.
#[derive(Debug)]
pub struct Reorderer {
    patience: Duration,
    sequence: Unwrapper<16>,
    next: Option<i64>,
    /// The sender, and the one before it.
    ssrcs: [Option<u32>; 2],
    /// The latest packets, as long as all have been from the past.
    stale: Vec<Packet>,
    /// Each packet with the time at which it stops waiting.
    waiting: BTreeMap<i64, (Packet, Duration)>,
    /// What still waited when the sender restarted.
    released: VecDeque<Packet>,
}

impl Reorderer {
    /// A reorderer that waits up to `patience` for a missing packet.
    pub fn new(patience: Duration) -> Self {
        Self {
            patience,
            sequence: Unwrapper::default(),
            next: None,
            ssrcs: [None; 2],
            stale: Vec::new(),
            waiting: BTreeMap::new(),
            released: VecDeque::new(),
        }
    }

    /// Takes a packet that arrived at `now`.
    pub fn push(&mut self, packet: Packet, now: Duration) {
        let (mut sequence, ssrc) = (self.sequence, Some(packet.ssrc));
        let number = sequence.extend(packet.sequence.into());
        let behind = self.next.map_or(0, |next| next.saturating_sub(number));
        if ssrc == self.ssrcs[0] && behind <= 0 || self.ssrcs[0].is_none() {
            self.ssrcs[0] = ssrc;
            self.stale.clear();
            return self.insert(packet, now);
        }
        let is_new =
            !self.ssrcs.contains(&ssrc) || ssrc == self.ssrcs[0] && behind > MAX_WAITING as i64;
        if is_new {
            self.stale.clear();
        }
        self.stale.retain(|other| other.ssrc == packet.ssrc);
        self.stale.push(packet);
        if is_new || self.stale.len() >= MAX_STALE {
            self.restart(now);
        }
    }

    /// The next packet, if it is in order or has waited long enough.
    pub fn poll(&mut self, now: Duration) -> Option<Packet> {
        if let Some(packet) = self.released.pop_front() {
            return Some(packet);
        }
        let full = self.waiting.len() >= MAX_WAITING;
        let first = self.waiting.first_entry()?;
        if self.next != Some(*first.key()) && now < first.get().1 && !full {
            return None;
        }
        self.next = Some(first.key().wrapping_add(1));
        Some(first.remove().0)
    }

    /// When [`poll`](Self::poll) will give up on the current gap.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.waiting
            .first_key_value()
            .map(|(_, (_, deadline))| *deadline)
    }

    fn insert(&mut self, packet: Packet, now: Duration) {
        let number = self.sequence.extend(packet.sequence.into());
        if self.waiting.len() < MAX_WAITING {
            self.waiting
                .entry(number)
                .or_insert((packet, now.saturating_add(self.patience)));
        }
    }

    /// Follows a new numbering, of which the stale packets are the first.
    fn restart(&mut self, now: Duration) {
        let waiting = std::mem::take(&mut self.waiting).into_values();
        let room = MAX_WAITING - self.released.len();
        self.released
            .extend(waiting.map(|(packet, _)| packet).take(room));
        self.sequence = Unwrapper::default();
        for packet in std::mem::take(&mut self.stale) {
            if self.ssrcs[0] != Some(packet.ssrc) {
                self.ssrcs = [Some(packet.ssrc), self.ssrcs[0]];
            }
            self.insert(packet, now);
        }
        self.next = self.waiting.keys().next().copied();
    }
}
