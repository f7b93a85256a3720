#![doc = include_str!("../README.md")]

mod clock_rate;
mod clock_time;
mod codec;
pub mod control;
pub mod extension;
mod frame;
pub mod headers;
pub mod live;
pub mod onvif;
mod pacer;
mod receive;
pub mod samples;
mod send;
pub mod timeline;

pub use clock_rate::ClockRate;
pub use clock_time::ClockTime;
pub use codec::Codec;
pub use frame::{Entry, Frame, Piece};
pub use receive::{Assembler, Packet, PacketError, Reorderer, SenderStatus};
pub use send::Restamper;
#[doc(no_inline)]
pub use {control::*, extension::*, headers::*, samples::*, timeline::*};
