//! The packet types that H.264 and HEVC share: single units, aggregates and fragments.

use memchr::memmem;

use super::parts;

const START: u8 = 0x80;
const END: u8 = 0x40;
const START_CODE: [u8; 3] = [0, 0, 1];
/// The most of a bundle that is looked at: as much as a frame may have.
const MAX_BUNDLE: usize = 16 << 20;

/// The fragments so far of a unit that is no slice.
///
/// Some cameras send their encoder's output for a key frame as one unit, start codes and all. It
/// then has the type of the parameter set that comes first.
#[derive(Debug, Default)]
pub(super) struct Bundle(Option<Vec<u8>>);

/// Where a format keeps a unit's type, and which types mean what.
pub(super) struct Format {
    pub(super) header_len: usize,
    pub(super) type_shift: u8,
    pub(super) type_mask: u8,
    pub(super) aggregate: u8,
    pub(super) fragment: u8,
    pub(super) is_slice: fn(u8) -> bool,
}

/// A NAL unit, or a fragment of one.
pub(super) struct Unit<'a> {
    pub(super) kind: u8,
    /// The header as the packet has it: in a fragment its type is not `kind`.
    pub(super) header: &'a [u8],
    pub(super) body: &'a [u8],
    pub(super) first: bool,
    last: bool,
}

impl Unit<'_> {
    /// For a slice, whether it is its picture's first. In both formats that is the first bit.
    pub(super) fn opens_picture(&self) -> bool {
        self.first && self.body.first().is_some_and(|byte| byte & 0x80 != 0)
    }
}

impl Format {
    fn whole<'a>(&self, bytes: &'a [u8]) -> Option<Unit<'a>> {
        let (header, body) = bytes.split_at_checked(self.header_len)?;
        let kind = (header[0] >> self.type_shift) & self.type_mask;
        Some(Unit {
            kind,
            header,
            body,
            first: true,
            last: true,
        })
    }

    /// Visits the units in a payload. Returns `None` on reaching a malformed one.
    pub(super) fn units<'a>(
        &self,
        payload: &'a [u8],
        mut visit: impl FnMut(Unit<'a>),
    ) -> Option<()> {
        let outer = self.whole(payload)?;
        if outer.kind == self.aggregate {
            let mut rest = outer.body;
            while !rest.is_empty() {
                let (size, tail) = rest.split_first_chunk()?;
                let (unit, tail) = tail.split_at_checked(u16::from_be_bytes(*size).into())?;
                visit(self.whole(unit)?);
                rest = tail;
            }
        } else if outer.kind == self.fragment {
            let (flags, body) = outer.body.split_first()?;
            let (first, last) = (flags & START != 0, flags & END != 0);
            visit(Unit {
                kind: flags & self.type_mask,
                header: outer.header,
                body,
                first,
                last,
            });
        } else {
            visit(outer);
        }
        Some(())
    }

    /// Visits the units in a payload, and those in a bundle that it completes. Returns whether the
    /// payload ends with the end of a unit.
    pub(super) fn unbundled(
        &self,
        payload: &[u8],
        bundle: &mut Bundle,
        mut visit: impl FnMut(Unit<'_>),
    ) -> bool {
        let mut finished = true;
        self.units(payload, |unit| {
            let (body, last) = (unit.body, unit.last);
            finished = last;
            if unit.first {
                bundle.0 = (!(self.is_slice)(unit.kind)).then(Vec::new);
            }
            if unit.first || bundle.0.is_none() {
                visit(unit);
            }
            if let Some(bytes) = bundle.0.as_mut().filter(|bytes| bytes.len() < MAX_BUNDLE) {
                bytes.extend_from_slice(body);
            }
            if let Some(bytes) = bundle.0.take_if(|_| last) {
                self.visit_bundle(&bytes, &mut visit);
            }
        });
        finished
    }

    fn visit_bundle(&self, bytes: &[u8], visit: &mut impl FnMut(Unit<'_>)) {
        let mut starts = memmem::find_iter(bytes, &START_CODE).peekable();
        while let Some(start) = starts.next() {
            let unit = &bytes[start + START_CODE.len()..*starts.peek().unwrap_or(&bytes.len())];
            // No unit ends with a zero, so those belong to the next start code.
            let len = unit
                .iter()
                .rposition(|&byte| byte != 0)
                .map_or(0, |at| at + 1);
            self.whole(&unit[..len]).map(&mut *visit);
        }
    }

    pub(super) fn picture_data<'a>(
        &self,
        payloads: impl Iterator<Item = &'a [u8]>,
        mut take: impl FnMut(&[u8]),
    ) {
        let mut bundle = Bundle::default();
        for payload in payloads {
            self.unbundled(payload, &mut bundle, |unit| {
                if (self.is_slice)(unit.kind) {
                    take(unit.body);
                }
            });
        }
    }

    pub(super) fn fragment(
        &self,
        payload: &[u8],
        limit: usize,
        emit: &mut impl FnMut(&[u8], &[u8]),
    ) -> bool {
        let mut units = 0;
        if self.units(payload, |_| units += 1).is_none() || units == 0 {
            return false;
        }
        self.units(payload, |unit| {
            let mut head = [0; 3];
            head[..self.header_len].copy_from_slice(unit.header);
            let others = unit.header[0] & !(self.type_mask << self.type_shift);
            if unit.first && unit.last && self.header_len + unit.body.len() <= limit {
                head[0] = others | unit.kind << self.type_shift;
                return emit(&head[..self.header_len], unit.body);
            }
            head[0] = others | self.fragment << self.type_shift;
            for (part, first, last) in parts(unit.body, limit - self.header_len - 1) {
                let start = if first && unit.first { START } else { 0 };
                let end = if last && unit.last { END } else { 0 };
                head[self.header_len] = start | end | unit.kind;
                emit(&head[..=self.header_len], part);
            }
        });
        true
    }
}
