//! The side that players talk to, for any [`Source`] of frames.
//!
//! One task runs each connection: it answers requests and sends the packets of the connection's
//! session, so a viewer shares nothing with another but the source.

mod adaptation;
mod connection;
mod cue;
mod journal;
mod layered;
mod listener;
mod login;
mod media_clock;
mod methods;
mod output;
mod piped;
mod scale;
mod send_queue;
mod sender;
mod session;
mod source;
mod target;
mod track_sender;

pub use cue::Cue;
pub use listener::{Limits, Server, Settings, serve};
pub use piped::{Pipe, Piped, PipedPlayback};
pub use scale::Scan;
pub use source::{
    Chunks, Playback, Presentation, Refusal, Selection, Source, TrackFormat, lead_track,
};
pub(crate) use track_sender::random;
