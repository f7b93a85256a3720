//! Parts of chunks, read without the store.

use std::ops::Range;

use mocha_layer_store::disk::{
    ChunkPlace, Disk, DiskEvent, DiskFile, DiskStream, MemoryFiles, Ticket, TicketError,
};

use crate::device::{Device, Rng};
use crate::rig::content;

const FRAME: u64 = 64 << 10;
const CHUNK: u64 = 3 * FRAME + 1000;

/// One film of bytes, whose chunk `n` is in slot `n`.
struct Film {
    disk: Disk,
    device: Device,
    rng: Rng,
    id: Option<DiskStream>,
    found: Vec<u32>,
}

fn place(number: u32) -> ChunkPlace {
    let start = u64::from(number) * CHUNK;
    ChunkPlace::new(0, 0, start..start + CHUNK)
}

impl Film {
    fn open(files: MemoryFiles, seed: u64) -> Self {
        let mut film = Self {
            disk: Disk::new(2 << 20, seed).unwrap(),
            device: Device::new(files),
            rng: Rng(seed),
            id: None,
            found: Vec::new(),
        };
        while film.step() {}
        film
    }

    fn with(chunks: u32) -> Self {
        let mut film = Self::open(MemoryFiles::default(), 1);
        film.id = film.disk.add_stream(b"/film", b"v1", "about".into()).ok();
        (0..chunks).for_each(|number| film.write(number));
        film.disk.flush();
        while film.step() {}
        film
    }

    fn step(&mut self) -> bool {
        let now = Default::default();
        while let Some(request) = self.disk.poll_request(now) {
            self.device.submit(request);
        }
        if self.device.queue.is_empty() {
            return false;
        }
        let (request, answer) = self.device.perform(&mut self.rng);
        self.disk.complete(request.id, answer, now);
        while let Some(event) = self.disk.poll_event() {
            if let DiskEvent::Found(found) = event {
                assert_eq!(found.description, "about");
                self.id = Some(found.id);
                self.disk.adopt(found.id, |place, _| {
                    self.found.push((place.span.start / CHUNK) as u32);
                    self.found.last().copied()
                });
            }
        }
        true
    }

    fn write(&mut self, number: u32) {
        let payload = content(b"v1", number.into(), CHUNK as usize);
        (self
            .disk
            .write(number, self.id.unwrap(), &place(number), payload))
        .unwrap();
    }

    fn ticket(&self, number: u32, wanted: Range<u64>) -> Ticket {
        (self
            .disk
            .ticket(number, self.id.unwrap(), &place(number), CHUNK, wanted))
        .unwrap()
    }

    /// Checks what a ticket for chunk `number` gives, and returns how many bytes it read.
    fn read(&self, number: u32, ticket: &Ticket) -> Result<u64, TicketError> {
        let (file, mut read) = (self.device.files.file(DiskFile::Records), 0);
        let mut buffer = vec![0xaa; ticket.buffer_len()];
        let range = ticket.read(&mut buffer, |offset, slices| {
            let wanted: usize = slices.iter().map(|slice| slice.len()).sum();
            let mut rest = file.get(offset as usize..).unwrap_or_default();
            read += wanted as u64;
            std::io::Read::read_vectored(&mut rest, slices).unwrap() == wanted
        })?;
        let Range { start, end } = ticket.covers();
        let whole = content(b"v1", number.into(), CHUNK as usize);
        assert!(
            buffer[range] == whole[start as usize..end as usize],
            "a wrong byte"
        );
        Ok(read)
    }
}

#[test]
fn ticket_reads_only_the_frames_that_hold_its_range() {
    let written = Film::with(3);
    let restarted = Film::open(written.device.files.clone(), 2);
    let mut rng = Rng(7);
    for film in [&written, &restarted] {
        for _ in 0..30 {
            let (number, start) = (rng.below(3) as u32, rng.below(CHUNK as usize) as u64);
            let end = start + 1 + rng.below((CHUNK - start) as usize) as u64;
            let (ticket, base) = (film.ticket(number, start..end), place(number).span.start);
            let first = ((base + start) / FRAME * FRAME).max(base) - base;
            let last = ((base + end).next_multiple_of(FRAME) - base).min(CHUNK);
            assert_eq!(ticket.covers(), first..last);
            assert!(film.read(number, &ticket).unwrap() < last - first + 512);
        }
    }
}

#[test]
fn flipped_bit_fails_only_the_ticket_that_covers_it() {
    let mut film = Film::with(1);
    let tickets = [0, 1, 2, 3].map(|frame| film.ticket(0, frame * FRAME..frame * FRAME + 1));
    let length = film.device.files.file(DiskFile::Records).len();
    let mut noticed = [0; 4];
    for at in (0..length).rev().skip(100).step_by(4999) {
        film.device.files.file_mut(DiskFile::Records)[at] ^= 4;
        let failed: Vec<_> = (0..4)
            .filter(|n| film.read(0, &tickets[*n]).is_err())
            .collect();
        assert!(failed.len() <= 1);
        failed.into_iter().for_each(|n| noticed[n] += 1);
        film.device.files.file_mut(DiskFile::Records)[at] ^= 4;
    }
    assert!(noticed[..3].iter().all(|count| *count >= FRAME / 4999) && noticed[3] == 1);
}

#[test]
fn ticket_fails_once_its_room_is_another_chunks() {
    let mut film = Film::with(1);
    let tickets = [film.ticket(0, 0..1), film.ticket(0, FRAME..FRAME + 1)];
    film.disk.remove(0);
    // This one is cut at the same offsets, so its frames lie exactly where the old ones did.
    film.write(1 << 16);
    while film.step() {}
    for ticket in &tickets {
        assert_eq!(film.read(0, ticket), Err(TicketError::Mismatch));
    }
}

#[test]
fn power_cut_at_any_step_gives_tickets_no_wrong_byte_and_keeps_what_was_synced() {
    for seed in 0..6 {
        let mut film = Film::with(4);
        film.rng = Rng(seed);
        film.disk.remove(1);
        film.write(5);
        film.disk.remove(2);
        film.write(6);
        film.disk.flush();
        while film.step() {
            let after = Film::open(film.device.after_power_cut(&mut Rng(seed)), seed + 2);
            let is_whole = |number: &u32| {
                let parts = (0..CHUNK).step_by(FRAME as usize);
                let failed = parts.filter(|at| {
                    after
                        .read(*number, &after.ticket(*number, *at..at + 1))
                        .is_err()
                });
                failed.count() == 0
            };
            let whole: Vec<_> = after.found.iter().copied().filter(is_whole).collect();
            assert!(whole.contains(&0) && whole.contains(&3), "{whole:?}");
        }
    }
}

#[test]
fn chunk_that_was_evicted_before_its_purge_stays_away_with_or_without_the_index() {
    for seed in 0..8 {
        let mut film = Film::with(3);
        film.rng = Rng(seed);
        film.disk.remove(1);
        film.disk.purge_removed(film.id.unwrap(), place(1));
        let mark = film.disk.flush();
        while !film.disk.is_erased(mark) {
            assert!(film.step());
        }
        let mut files = film.device.after_power_cut(&mut Rng(seed));
        for start in 2..5 {
            let after = Film::open(files, start);
            assert_eq!(after.found, [0, 2]);
            files = after.device.files;
            files.file_mut(DiskFile::Index).clear();
        }
    }
}
