//! Replaces the pictures in an MPEG-2 transport stream (ISO/IEC 13818-1), and copies all other
//! packets as they are.

use bytes::{Buf, BufMut};

use super::Format;
use super::h264::{self, Frame};
use super::segment::{Replacements, Times, Video};

const PACKET: usize = 188;
const PAYLOAD: usize = 184;
const SYNC: u8 = 0x47;
const NULL_PID: u16 = 0x1fff;
const H264: u8 = 0x1b;
/// Timestamps have 33 bits.
const WRAP: i64 = 1 << 33;
/// What a frame adds on average: its header, its clock, and half a packet of stuffing.
const FRAME_BYTES: usize = 19 + 8 + PAYLOAD / 2;
/// How far into the video its sequence parameter set is looked for.
const HEAD_BYTES: usize = 16 << 10;

#[derive(Clone, Copy)]
struct Packet<'a> {
    whole: &'a [u8],
    pid: u16,
    starts_unit: bool,
    clock: Option<&'a [u8]>,
    payload: Option<&'a [u8]>,
}

impl<'a> Packet<'a> {
    /// `None` if it is damaged or scrambled.
    fn read(whole: &'a [u8]) -> Option<Self> {
        let (adaptation, rest) = match whole[3] & 0x20 {
            0 => (&[][..], &whole[4..]),
            _ => whole[5..].split_at_checked(whole[4].into())?,
        };
        (whole[0] == SYNC && whole[3] & 0xc0 == 0).then(|| Self {
            whole,
            pid: pid_at(&whole[1..]),
            starts_unit: whole[1] & 0x40 != 0,
            clock: adaptation.get(1..7).filter(|_| adaptation[0] & 0x10 != 0),
            payload: (whole[3] & 0x10 != 0).then_some(rest),
        })
    }

    /// The rows of the table that starts in it.
    fn table(&self) -> Option<&'a [u8]> {
        let (&pointer, rest) = self.payload.filter(|_| self.starts_unit)?.split_first()?;
        let section = rest.get(pointer.into()..)?;
        let length = usize::from(section.get(1..)?.try_get_u16().ok()? & 0xfff);
        section.get(8..(length.checked_sub(1)?).min(section.len()))
    }

    /// The 33 bits of when the frame that starts in it is decoded and shown.
    fn times(&self) -> Option<Times> {
        let header = self.payload.filter(|_| self.starts_unit)?;
        let time = |at: usize| {
            let bits = header.get(at..)?.try_get_uint(5).ok()?;
            Some(((bits >> 33 & 7) << 30 | (bits >> 17 & 0x7fff) << 15 | bits >> 1 & 0x7fff) as i64)
        };
        let flags = header.get(7)? >> 6;
        let shown = time(9).filter(|_| flags >= 2)?;
        let decoded = if flags == 3 { time(14)? } else { shown };
        Some(Times { decoded, shown })
    }
}

fn pid_at(bytes: &[u8]) -> u16 {
    u16::from_be_bytes([bytes[0], bytes[1]]) & 0x1fff
}

/// A transport stream whose first program has H.264.
#[derive(Debug)]
pub(super) struct Transport<'a> {
    pub(super) bytes: &'a [u8],
    video_pid: u16,
    stream_types: Vec<u8>,
}

impl<'a> Transport<'a> {
    pub(super) fn read(bytes: &'a [u8]) -> Option<Self> {
        let packets = || bytes.chunks_exact(PACKET).map(Packet::read);
        let table = |pid| {
            packets()
                .flatten()
                .filter(|packet| packet.pid == pid)
                .find_map(|packet| packet.table())
        };
        if !packets().all(|packet| packet.is_some()) {
            return None;
        }
        let program = table(0)?.chunks_exact(4).find(|row| row[..2] != [0, 0])?;
        // The table and each of its rows end with descriptors, behind their length.
        let after = |row: &'a [u8], at: usize| {
            row.get(at + 2 + usize::from(row.get(at..)?.try_get_u16().ok()? & 0xfff)..)
        };
        let rows =
            std::iter::successors(after(table(pid_at(&program[2..]))?, 2), |row| after(row, 3));
        let rows: Vec<_> = rows.filter(|row| row.len() >= 5).collect();
        Some(Self {
            bytes,
            video_pid: pid_at(&rows.iter().find(|row| row[0] == H264)?[1..]),
            stream_types: rows.iter().map(|row| row[0]).collect(),
        })
    }

    fn packets(&self) -> impl Iterator<Item = Packet<'a>> + use<'a> {
        let packets = self.bytes.chunks_exact(PACKET).filter_map(Packet::read);
        packets.filter(|packet| packet.pid != NULL_PID)
    }

    fn video_packets(&self) -> impl Iterator<Item = Packet<'a>> {
        self.packets().filter(|packet| packet.pid == self.video_pid)
    }

    pub(super) fn format(&self) -> Option<Format> {
        let payloads = self.video_packets().filter_map(|packet| packet.payload);
        let head: Vec<_> = payloads.flatten().copied().take(HEAD_BYTES).collect();
        // The byte behind the start code of a PES header has its top bit set.
        let sps =
            h264::units(&head).find(|unit| h264::kind(unit) == h264::SPS && unit[0] < 0x80)?;
        let audio = self.stream_types.iter().filter_map(|kind| match kind {
            0x03 | 0x04 => Some(Some("mp4a.40.34")),
            0x0f => Some(Some("mp4a.40.2")),
            0x81 => Some(Some("ac-3")),
            0x87 => Some(Some("ec-3")),
            // Private data may be sound of any kind.
            0x06 | 0x11 => Some(None),
            _ => None,
        });
        Some(Format::new(
            h264::picture_size(sps)?,
            sps[1..4].try_into().ok(),
            audio,
        ))
    }

    pub(super) fn video(&self) -> Option<Video> {
        let mut times: Vec<_> = self
            .video_packets()
            .filter_map(|packet| packet.times())
            .collect();
        let first = times.first()?.decoded;
        let unwrapped = |time: i64| first + (time - first + WRAP / 2).rem_euclid(WRAP) - WRAP / 2;
        for Times { decoded, shown } in &mut times {
            (*decoded, *shown) = (unwrapped(*decoded), unwrapped(*shown));
        }
        let others = self
            .packets()
            .filter(|packet| packet.pid != self.video_pid)
            .count();
        Some(Video {
            size: self.format()?.size,
            ticks_per_second: 90_000,
            // On average 8 packets are added for the continuity counter.
            other_bytes: (others + 8) * PACKET + times.len() * FRAME_BYTES,
            times,
            packing: PAYLOAD as f64 / PACKET as f64,
        })
    }

    pub(super) fn replace(&self, replacements: Replacements<'_>) -> Vec<u8> {
        let counters = || {
            let carriers = self
                .video_packets()
                .filter(|packet| packet.payload.is_some());
            carriers.map(|packet| packet.whole[3] & 0xf)
        };
        let first = counters().next().unwrap_or_default();
        let next = counters().last().unwrap_or_default() + 1;
        // The counter ends where the source's does, or the next segment would look damaged. The
        // first pass finds how many packets that takes.
        let (_, reached) = self.write(&replacements, first, 0);
        self.write(&replacements, first, next.wrapping_sub(reached) & 0xf)
            .0
    }

    fn write(&self, replacements: &Replacements<'_>, counter: u8, spare: u8) -> (Vec<u8>, u8) {
        let mut writer = Writer {
            out: Vec::new(),
            pid: self.video_pid,
            counter,
            spare,
        };
        let (mut replacements, mut clock) = (replacements.iter(), None);
        for packet in self.packets() {
            if packet.pid != self.video_pid {
                writer.out.put_slice(packet.whole);
                continue;
            }
            clock = packet.clock.or(clock);
            if packet.times().is_some()
                && let Some(Some((frame, times))) = replacements.next()
            {
                writer.frame(frame, *times, clock.take());
            }
        }
        (writer.out, writer.counter)
    }
}

struct Writer {
    out: Vec<u8>,
    pid: u16,
    counter: u8,
    /// How many more packets to use than the frames need.
    spare: u8,
}

impl Writer {
    fn frame(&mut self, frame: &Frame<'_>, times: Times, clock: Option<&[u8]>) {
        let mut unit = vec![0, 0, 1, 0xe0, 0, 0, 0x80, 0xc0, 10];
        for (mark, time) in [(3, times.shown), (1, times.decoded)] {
            let time = time.rem_euclid(WRAP) as u64;
            let parts = (time >> 30) << 33 | (time >> 15 & 0x7fff) << 17 | (time & 0x7fff) << 1;
            unit.put_uint(mark << 36 | parts | 0x1_0001_0001, 5);
        }
        for nal in &frame.0 {
            unit.put_u32(1);
            unit.put_slice(nal);
        }
        let mut adaptation = vec![u8::from(frame.is_key()) << 6 | u8::from(clock.is_some()) << 4];
        adaptation.put_slice(clock.unwrap_or_default());
        let (first, mut rest) = unit.split_at(unit.len().min(PAYLOAD - 1 - adaptation.len()));
        self.packet(true, &adaptation, first);
        while !rest.is_empty() {
            let mut length = rest.len().min(PAYLOAD);
            // Two packets share what one would hold.
            if self.spare > 0 && length > 1 {
                self.spare -= 1;
                self.packet(false, &[], &rest[..1]);
                (rest, length) = (&rest[1..], length - 1);
            }
            self.packet(false, &[], &rest[..length]);
            rest = &rest[length..];
        }
    }

    fn packet(&mut self, starts_unit: bool, adaptation: &[u8], payload: &[u8]) {
        let (out, room) = (&mut self.out, PAYLOAD - payload.len());
        out.put_u8(SYNC);
        out.put_u16(u16::from(starts_unit) << 14 | self.pid);
        out.put_u8(u8::from(room > 0) << 5 | 0x10 | self.counter);
        if let Some(length) = room.checked_sub(1) {
            let end = out.len() + room;
            out.put_u8(length as u8);
            out.put_slice(if adaptation.is_empty() && length > 0 {
                &[0]
            } else {
                adaptation
            });
            out.resize(end, 0xff);
        }
        out.put_slice(payload);
        self.counter = (self.counter + 1) & 0xf;
    }
}
