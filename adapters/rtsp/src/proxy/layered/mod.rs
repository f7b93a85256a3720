//! Streams whose origin supports the extension: single layers in, and single layers out.

mod chunks;
mod grace;
mod session;
mod wants;

pub(crate) use chunks::TitleChunks;
pub(crate) use grace::{Grace, hurry};
pub(crate) use wants::{Waiting, Wants};
