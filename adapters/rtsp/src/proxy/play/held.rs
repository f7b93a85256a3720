//! Reading a viewer's next group from the cache.

use mocha_cache::{Read, Viewer};
use mocha_rtp_model::{Codec, Entry, GroupReader, Landmark, StoredGroup};

use super::place::Place;
use crate::proxy::Key;
use crate::proxy::catalog::{Title, changed, unsigned};
use crate::server::Refusal;

/// A group is looked for this many ticks into its span, since sessions round times differently.
const INSET: i64 = 3;

pub(super) struct Held {
    pub(super) frames: GroupReader,
    pub(super) first: Landmark,
    pub(super) next: Option<Landmark>,
    /// Whether the cache had it before this viewer asked.
    pub(super) hit: bool,
    /// Whether some of the layers wanted are missing.
    pub(super) thin: bool,
}

pub(super) enum Lookup {
    Whole(Held),
    /// Some of the layers wanted are missing.
    Thin(Held),
    Missing,
    /// The fetch of a layer has failed. These are the layers below it, if any.
    Failed(Option<Held>),
    /// It is held, and the viewer's waker fires when it can be read.
    Loading,
}

enum Layer {
    Ready(StoredGroup, bool),
    Missing,
    Failed,
    Loading,
}

/// Looks for the first `layers` layers of the group at `place`. A seek's place becomes that of
/// the key frame found. Only the first `awaited` layers are fetched if they are missing.
pub(super) fn look_up(
    title: &Title,
    viewer: &mut Viewer<Key>,
    place: &mut Place,
    layers: u8,
    awaited: u8,
) -> Result<Lookup, Refusal> {
    let track = usize::from(viewer.track());
    let length = title.stream.description().ok_or_else(changed)?.tracks[track].length;
    let last = i64::try_from(length.saturating_sub(1)).unwrap_or(i64::MAX);
    // Only the origin knows where a decoder can start.
    if matches!(place, Place::KeyBefore(_)) && title.outline.is_blind(track) {
        return Ok(Lookup::Missing);
    }
    let inset = if place.position() > 0 && matches!(place, Place::Group { .. }) {
        INSET
    } else {
        0
    };
    let position = place.position().saturating_add(inset).clamp(0, last);
    viewer.advance(unsigned(position), title.context.now());
    let (base, mut hit) = match read(title, viewer, 0, position, true)? {
        Layer::Ready(base, hit) => (base, hit),
        Layer::Missing => return Ok(Lookup::Missing),
        Layer::Failed => return Ok(Lookup::Failed(None)),
        Layer::Loading => return Ok(Lookup::Loading),
    };
    title.learn(track, &base);
    let is_picture = title.outline.formats[track].codec != Codec::Opaque;
    match *place {
        Place::Group { first, exact }
            if is_picture && first.fingerprint != base.first.fingerprint =>
        {
            // Each group names the frame after it. Another frame there is of another version.
            let contradicts =
                exact && first.position.abs_diff(base.first.position) <= INSET.unsigned_abs();
            return if contradicts {
                Err(title.changed())
            } else {
                Ok(Lookup::Missing)
            };
        }
        // A long group of pictures is stored in parts, and only the first is an entry.
        Place::KeyBefore(_) if base.first.entry == Entry::None && base.first.position > 0 => {
            *place = Place::key_before(base.first.position - 1);
            return look_up(title, viewer, place, layers, awaited);
        }
        Place::KeyBefore(_) => {
            *place = Place::Group {
                first: base.first,
                exact: true,
            }
        }
        _ => {}
    }

    let mut frames = GroupReader::new(&base);
    let wanted = base.layers.min(layers);
    let mut failed = false;
    for layer in 1..wanted {
        match read(title, viewer, layer, position, layer < awaited)? {
            Layer::Ready(upper, upper_hit) if frames.add_layer(&upper) => hit &= upper_hit,
            Layer::Ready(..) => return Err(title.changed()),
            Layer::Missing => break,
            Layer::Failed => {
                failed = true;
                break;
            }
            Layer::Loading => return Ok(Lookup::Loading),
        }
    }
    let whole = frames.layers() >= wanted;
    let held = Held {
        frames,
        first: base.first,
        next: base.next,
        hit,
        thin: !whole,
    };
    Ok(if whole {
        Lookup::Whole(held)
    } else if failed {
        Lookup::Failed(Some(held))
    } else {
        Lookup::Thin(held)
    })
}

fn read(
    title: &Title,
    viewer: &mut Viewer<Key>,
    layer: u8,
    position: i64,
    awaited: bool,
) -> Result<Layer, Refusal> {
    let (now, track) = (title.context.now(), viewer.track());
    let read = match awaited {
        true => viewer.read(layer, unsigned(position), now),
        false => viewer.peek(layer, unsigned(position), now),
    };
    match read {
        Read::Ready { chunk, hit } => match StoredGroup::find(chunk.payload(), position) {
            Some(group) => Ok(Layer::Ready(group, hit)),
            None => {
                // It is in another format, so it must make way for a new copy.
                title.stream.remove(track, layer, chunk.span(), now);
                Ok(Layer::Missing)
            }
        },
        Read::Pending if title.holds_layer(track.into(), layer, position) => match awaited {
            true => Ok(Layer::Loading),
            // It is on disk, and only a read that waits brings it in.
            false => self::read(title, viewer, layer, position, true),
        },
        Read::Failed => Ok(Layer::Failed),
        Read::Gone => Err(changed()),
        _ => Ok(Layer::Missing),
    }
}
