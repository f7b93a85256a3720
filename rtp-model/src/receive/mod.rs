//! From datagrams to frames.

mod assembler;
mod markers;
mod packet;
mod reorderer;
mod sender_status;
mod timestamps;
mod unwrapper;

pub use assembler::Assembler;
pub use packet::{Packet, PacketError};
pub use reorderer::Reorderer;
pub use sender_status::SenderStatus;
use unwrapper::Unwrapper;
