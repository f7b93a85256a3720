//! Walking and writing boxes.

use bytes::{Buf, BufMut};

pub(crate) type Kind = [u8; 4];

/// A whole box.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Atom<'a> {
    pub(crate) kind: Kind,
    /// Where it starts among its siblings.
    pub(crate) offset: usize,
    pub(crate) whole: &'a [u8],
    pub(crate) body: &'a [u8],
}

/// The kind, the header's length and the whole length of the box that `bytes` start with. `rest`
/// is the length of one that runs to the end.
pub(crate) fn header(mut bytes: &[u8], rest: u64) -> Option<(Kind, usize, u64)> {
    let size = bytes.try_get_u32().ok()?;
    let kind = bytes.try_get_u32().ok()?.to_be_bytes();
    let (head, size) = match size {
        0 => (8, rest),
        1 => (16, bytes.try_get_u64().ok()?),
        size => (8, size.into()),
    };
    Some((kind, head, size)).filter(|_| size >= head as u64)
}

/// The boxes in `bytes`, up to the first that is not whole.
pub(crate) fn children(bytes: &[u8]) -> impl Iterator<Item = Atom<'_>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (offset, rest) = (next, &bytes[next..]);
        let (kind, head, size) = header(rest, rest.len() as u64)?;
        let whole = rest.get(..usize::try_from(size).ok()?)?;
        next += whole.len();
        Some(Atom {
            kind,
            offset,
            whole,
            body: &whole[head..],
        })
    })
}

/// The bodies of the boxes of one kind.
pub(crate) fn all<'a>(bytes: &'a [u8], kind: &Kind) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let kind = *kind;
    children(bytes).filter_map(move |atom| (atom.kind == kind).then_some(atom.body))
}

/// The body of the first box at the end of `path`.
pub(crate) fn find<'a>(bytes: &'a [u8], path: &[&Kind]) -> Option<&'a [u8]> {
    path.iter()
        .try_fold(bytes, |bytes, kind| all(bytes, kind).next())
}

pub(crate) fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.try_get_u32().ok()
}

/// The number behind the two dates of a `tkhd` or `mdhd`: the track's id, or its ticks a second.
pub(crate) fn after_dates(body: &[u8]) -> Option<u32> {
    u32_at(body, if *body.first()? == 1 { 20 } else { 12 })
}

/// What a `trak` carries, such as `vide` or `soun`.
pub(crate) fn handler(trak: &[u8]) -> Option<Kind> {
    u32_at(find(trak, &[b"mdia", b"hdlr"])?, 8).map(u32::to_be_bytes)
}

/// The ticks a second of a `trak`.
pub(crate) fn timescale(trak: &[u8]) -> Option<u32> {
    after_dates(find(trak, &[b"mdia", b"mdhd"])?).filter(|&ticks| ticks > 0)
}

/// Appends a box whose body `fill` writes.
pub(crate) fn put(out: &mut Vec<u8>, kind: &Kind, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_u32(0);
    out.put_slice(kind);
    fill(out);
    let size = (out.len() - start) as u32;
    out[start..start + 4].copy_from_slice(&size.to_be_bytes());
}
