//! The cache between players and origins.
//!
//! | Module | Its question |
//! |---|---|
//! | `catalog` | Which stream is this, is it still current, and may this player see it? |
//! | `play` | Where does a viewer's next frame come from? |
//! | `fill` | Which session with the origin brings it, and what of that is stored? |
//! | `layered` | The same with an origin that sends single layers, and for peers that take them. |
//! | `live` | The same for streams without an end, which are only relayed. |

mod catalog;
mod fill;
mod layered;
mod live;
mod origin;
mod play;
mod via;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use catalog::{Catalog, track_name};
use mocha_cache::Cache;
use mocha_host::Host;
use origin::Origin;
pub(crate) use play::Gateway;

/// A stream's path and query.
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
}
