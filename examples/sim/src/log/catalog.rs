//! The files and the segmented titles that a log names.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::reply::{Offset, Reply};
use crate::Map;

/// A numbered file with one of these endings is a segment.
const SEGMENT_ENDINGS: [&str; 9] = [
    "ts", "m4s", "m4v", "m4a", "aac", "cmfv", "cmfa", "vtt", "m4f",
];
/// Any numbered file with one of these words in its name is a segment.
const SEGMENT_WORDS: [&str; 3] = ["seg", "chunk", "frag"];
/// A larger body is a film, whatever its name.
const LARGEST_SEGMENT: u64 = 32 << 20;

/// A file on an axis of bytes, or one rendition of a title on an axis that counts its segments.
#[derive(Debug, Default)]
pub(crate) struct Object {
    /// A hash of its URL, less the number of the segment.
    pub(crate) name: u64,
    /// As far as the log shows.
    pub(crate) length: u64,
    /// The number in each segment's name, and its size, in order. Empty for a file.
    pub(crate) segments: Vec<(u64, u64)>,
}

impl Object {
    pub(crate) fn is_segmented(&self) -> bool {
        !self.segments.is_empty()
    }

    pub(super) fn bytes(&self) -> u64 {
        let sizes = self.segments.iter().map(|segment| segment.1);
        sizes.reduce(u64::saturating_add).unwrap_or(self.length)
    }
}

#[derive(Debug, Default)]
pub(super) struct Catalog {
    objects: Vec<Object>,
    by_name: Map<u64, u32>,
    segments: Map<(u32, u64), u64>,
    /// The paths that came with a query, and how many objects those make.
    queried: (Map<u64, ()>, usize),
}

/// The text before a segment's number, the number, and the text after it.
fn numbered(path: &[u8]) -> Option<(&[u8], u64, &[u8])> {
    let name = memchr::memrchr(b'/', path).map_or(0, |at| at + 1);
    let dot = name + memchr::memrchr(b'.', &path[name..])?;
    let has = |word: &str| {
        path[name..dot]
            .windows(word.len())
            .position(|text| text.eq_ignore_ascii_case(word.as_bytes()))
    };
    let word = SEGMENT_WORDS
        .into_iter()
        .find_map(|word| Some(name + has(word)? + word.len()));
    if word.is_none()
        && !SEGMENT_ENDINGS
            .iter()
            .any(|it| it.as_bytes() == &path[dot + 1..])
    {
        return None;
    }
    let mut end = name + path[name..dot].iter().rposition(u8::is_ascii_digit)? + 1;
    // In `seg-12-v1-a1.ts` the last numbers name the tracks.
    while let [.., b'-', b'v' | b'a' | b'f', b'0'..=b'9'] = path[name..end] {
        end = name + path[name..end - 3].iter().rposition(u8::is_ascii_digit)? + 1;
    }
    let digits = path[name..end]
        .iter()
        .rev()
        .take_while(|byte| byte.is_ascii_digit());
    let start = end - digits.count();
    let number = str::from_utf8(&path[start..end]).ok()?.parse().ok()?;
    Some((&path[..start], number, &path[end..]))
}

fn hash(parts: &[&[u8]]) -> u64 {
    parts
        .iter()
        .fold(0, |seed, part| xxh3_64_with_seed(part, seed))
}

impl Catalog {
    /// Enters what a reply shows. Returns its object's number, and its own if it is a segment.
    pub(super) fn enter(&mut self, reply: &Reply<'_>) -> (u32, Option<u64>) {
        let is_whole =
            reply.offset == Offset::At(0) && (reply.asked.is_none() || reply.asked == reply.length);
        let segment = numbered(reply.path).filter(|_| is_whole && reply.bytes <= LARGEST_SEGMENT);
        let path = match segment {
            Some((before, _, after)) => hash(&[reply.host, before, after]),
            None => hash(&[reply.host, reply.path]),
        };
        let name = xxh3_64_with_seed(&reply.query, path);
        let object = *self.by_name.entry(name).or_insert_with(|| {
            if !reply.query.is_empty() {
                self.queried.0.insert(path, ());
                self.queried.1 += 1;
            }
            self.objects.push(Object {
                name,
                ..Object::default()
            });
            self.objects.len() as u32 - 1
        });
        let number = segment.map(|(_, number, _)| number);
        let known = match number {
            Some(number) => self.segments.entry((object, number)).or_default(),
            None => &mut self.objects[object as usize].length,
        };
        let start = if let Offset::At(start) = reply.offset {
            start
        } else {
            0
        };
        *known = (start + reply.bytes)
            .max(reply.length.unwrap_or(0))
            .max(*known);
        (object, number)
    }

    /// Whether most objects differ from another only in their query, as with tokens.
    pub(super) fn has_tokens(&self) -> bool {
        let (paths, objects) = &self.queried;
        2 * (objects - paths.len()) > self.objects.len()
    }

    pub(super) fn finish(mut self) -> Vec<Object> {
        for ((object, number), bytes) in self.segments {
            self.objects[object as usize].segments.push((number, bytes));
        }
        for object in self
            .objects
            .iter_mut()
            .filter(|object| object.is_segmented())
        {
            object.segments.sort_unstable();
            object.length = object.segments.len() as u64;
        }
        self.objects
    }
}
