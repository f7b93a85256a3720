#![doc = include_str!("../README.md")]

mod ask;
pub mod audience;
pub mod gateway;
pub mod manifest;
pub mod mp4;
mod multipart;
pub mod object;
mod plan;
mod reply;
mod request;
mod route;
pub mod rules;
pub mod sharing;
pub mod title;

pub use ask::{Ask, Hop, MOCHA_SEGMENT, join_cookies};
pub use multipart::Multipart;
pub use plan::Plan;
pub use reply::{BadReply, ReplyHead};
pub use request::{ClientRequest, Peer};
pub use route::{Route, Scope, split_key};
