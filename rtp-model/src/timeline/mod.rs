//! One timeline for a track, across sessions that each number it differently.
//!
//! Sequence numbers and timestamps start at random in every session, so a cache cannot key packets
//! by them. A [`Recorder`] puts frames on one timeline of media ticks, and recognises a position in
//! a later session by the hash of a frame.
//!
//! ```
//! use bytes::Bytes;
//! use mocha_rtp_model::timeline::{Closed, GroupReader, Landmarks, Recorder, Start, StoredGroup};
//! use mocha_rtp_model::{Assembler, ClockRate, Codec, Packet, Restamper};
//!
//! // An origin sends H.264: a key frame, a frame that nothing refers to, and the next key frame.
//! let mut origin = Restamper::new(96, 0xfeed, 65_535, 4_294_967_000);
//! let datagrams = [(0, [0x65, 0x88]), (3600, [0x01, 0x9e]), (7200, [0x65, 0x89])]
//!     .map(|(time, nal)| Bytes::from([&origin.header(time, true, nal.len())[..], &nal].concat()));
//!
//! let mut assembler = Assembler::new(Codec::H264);
//! let start = Start::Beginning { timestamp: Some(origin.timestamp(0)) };
//! let mut recorder = Recorder::new(Codec::H264, ClockRate::VIDEO, start);
//! let (mut landmarks, mut chunks) = (Landmarks::default(), Vec::new());
//! for datagram in &datagrams {
//!     for frame in assembler.push(Packet::parse(datagram)?) {
//!         let step = recorder.push(frame, &mut landmarks);
//!         if let Some(Closed { group, storable: true, .. }) = step.closed {
//!             let digest = group.digest(Codec::H264);
//!             chunks.extend((0..group.layers()).filter_map(|layer| group.encode(layer, digest)));
//!         }
//!     }
//! }
//!
//! // Play the base layer alone, then both.
//! let layers: Vec<_> = chunks.iter().flat_map(StoredGroup::all).collect();
//! let mut reader = GroupReader::new(&layers[0]);
//! assert_eq!(reader.clone().map(|frame| frame.time).collect::<Vec<_>>(), [0]);
//! assert!(reader.add_layer(&layers[1]));
//! assert_eq!(reader.map(|frame| frame.time).collect::<Vec<_>>(), [0, 3600]);
//! # Ok::<_, mocha_rtp_model::PacketError>(())
//! ```

mod anchor;
mod group;
mod group_reader;
mod landmark;
mod recorder;
mod slicer;
mod stored_group;

pub use anchor::Start;
pub use group::Group;
pub use group_reader::GroupReader;
pub use landmark::{Landmark, Landmarks};
pub use recorder::{Closed, Recorder, Step};
pub use slicer::{Slice, Slicer};
pub use stored_group::StoredGroup;
