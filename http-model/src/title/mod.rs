//! An HLS or DASH presentation as tracks of segments on one axis of time.

pub mod record;
pub mod timeline;
