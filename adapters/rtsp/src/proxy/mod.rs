//! The cache between players and origins.
//!
//! | Module | Its question |
//! |---|---|
//! | `catalog` | Which stream is this, is it still current, and may this player see it? |
//! | `play` | Where does a viewer's next frame come from? |
//! | `fill` | Which session with the origin brings it, and what of that is stored? |
//! | `layered` | The same with an origin that sends single layers, and for peers that take them. |
//! | `live` | The same for streams without an end, and their recent past. |
//! | `replay` | The same for recordings, which are asked for by absolute time. |
//! | `reel` | What those two share. |

mod catalog;
mod fill;
mod layered;
mod live;
mod origin;
mod play;
mod reel;
mod replay;
mod via;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use catalog::{Catalog, recording_key, track_name};
use mocha_cache::Cache;
use mocha_host::Host;
use mocha_rtp_model::ClockTime;
pub(crate) use origin::Origin;
pub(crate) use play::Gateway;
pub(crate) use via::Name;

/// A stream's path and query, after its host if the route names one.
type Key = String;

/// What every part of one proxy shares.
#[derive(Clone, Debug)]
pub(crate) struct Context {
    host: Host<Key>,
    origin: Arc<Origin>,
}

impl Context {
    fn cache(&self) -> &Cache<Key> {
        self.host.cache()
    }

    fn now(&self) -> Duration {
        self.host.now()
    }

    fn clock(&self) -> ClockTime {
        ClockTime::UNIX_EPOCH + self.now()
    }
}
