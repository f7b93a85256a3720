//! What an embedder says about derived renditions.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use mocha_http_model::gateway::{Job, Rung};

use crate::BoxError;

/// The result of a [`Job`], on its way.
pub type Encoding<'a> = Pin<Box<dyn Future<Output = Result<Vec<u8>, BoxError>> + Send + 'a>>;

/// Runs a codec for the cache, which has none.
pub trait Encoder: fmt::Debug + Send + Sync + 'static {
    /// Does `job`. The future is dropped when its time is up, and the work must end then.
    fn encode<'a>(&'a self, job: &'a Job) -> Encoding<'a>;
}

/// Lower renditions for HLS titles, for [`Builder::derive`](crate::Builder::derive).
#[derive(Clone, Debug)]
#[must_use]
pub struct Derive {
    pub(super) rungs: Vec<Rung>,
    pub(super) encoder: Arc<dyn Encoder>,
    pub(super) jobs: usize,
    pub(super) timeout: Duration,
}

impl Derive {
    /// Offers these renditions of each title that has a higher one, and has `encoder` make them.
    pub fn new(rungs: impl IntoIterator<Item = Rung>, encoder: impl Encoder) -> Self {
        let mut rungs: Vec<_> = rungs.into_iter().collect();
        rungs.sort_by_key(|rung| std::cmp::Reverse((rung.bits_per_second(), rung.height())));
        rungs.dedup();
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            rungs,
            encoder: Arc::new(encoder),
            jobs: cores.div_ceil(2),
            timeout: Duration::from_secs(15),
        }
    }

    /// The most encodes at once, from 1 to 1,024. The default is half the cores.
    pub fn jobs(mut self, count: usize) -> Self {
        self.jobs = count.clamp(1, 1024);
        self
    }

    /// How long one encode may take. The default is 15 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }
}
