//! Fetching and keeping the layers that a plan names.

mod catalogue;
#[cfg(feature = "research")]
mod peaks;

use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub(crate) use catalogue::{Planned, plan};
use mocha_cache::{Key, Pin, Stream};
use tokio::time::sleep;

use crate::Host;

/// The pause between looks at what is missing doubles from the first to the last.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LAST_PAUSE: Duration = Duration::from_secs(300);
const DISK_POLL: Duration = Duration::from_millis(100);

/// One version of a planned title.
struct Kept<K: Key> {
    stream: Stream<K>,
    pins: Vec<Pin<K>>,
}

impl<K: Key> Kept<K> {
    /// Pins the layers as the stream now has them, and asks for what they lack.
    fn renew(&mut self, layers: u8, now: Duration) {
        let (description, mut pins) = (self.stream.description(), Vec::new());
        for (number, track) in (0..).zip(description.iter().flat_map(|found| &found.tracks)) {
            let mut layers = 0..layers.min(track.layers());
            pins.extend(
                layers
                    .clone()
                    .map(|layer| self.stream.pin(number, layer, 0..u64::MAX)),
            );
            if layers.any(|layer| {
                self.stream
                    .missing(number, layer, 0..track.length)
                    .next()
                    .is_some()
            }) {
                self.stream.preload(number, layers.end, now);
            }
        }
        self.pins = pins;
    }
}

impl<K: Key> Host<K> {
    /// Carries out the plan of [`Settings::preload`](crate::Settings::preload), if there is one: pins
    /// its layers, and has them fetched while no viewer needs the origin.
    ///
    /// `open` gets a path with its leading slash, and opens that stream as for a first viewer. It is
    /// called again within five minutes if it fails, or if the stream changes or is purged.
    pub fn run_preload<F, E>(&self, mut open: impl FnMut(String) -> F + Send + 'static)
    where
        F: Future<Output = Result<Stream<K>, E>> + Send,
        E: Display,
    {
        self.run_preload_by_host(move |_, path| open(path));
    }

    /// [`run_preload`](Self::run_preload) for a cache of several hosts. `open` also gets the host,
    /// where the catalogue has a full URL.
    pub fn run_preload_by_host<F, E>(
        &self,
        mut open: impl FnMut(Option<String>, String) -> F + Send + 'static,
    ) where
        F: Future<Output = Result<Stream<K>, E>> + Send,
        E: Display,
    {
        if self.shared.planned.is_empty() {
            return;
        }
        let host = self.clone();
        self.spawn(async move {
            // A stream that is opened before the disk has found it would be fetched again.
            while host
                .cache()
                .disk()
                .is_some_and(|disk| disk.stats().disk.loading)
            {
                sleep(DISK_POLL).await;
            }
            let mut titles: Vec<(_, Option<Kept<K>>)> = host
                .shared
                .planned
                .iter()
                .map(|title| (title, None))
                .collect();
            let mut pause = FIRST_PAUSE;
            loop {
                for (title, kept) in &mut titles {
                    kept.take_if(|kept| kept.stream.description().is_none());
                    if kept.is_none() {
                        match open(title.listed.host.clone(), title.listed.path.clone()).await {
                            Ok(stream) => {
                                title.listed.is_matched.store(true, Relaxed);
                                *kept = Some(Kept {
                                    stream,
                                    pins: Vec::new(),
                                })
                            }
                            Err(error) => {
                                let path = title.listed.path.split('?').next();
                                tracing::warn!(path, "cannot preload: {error:#}");
                            }
                        }
                    }
                    if let Some(kept) = kept.as_mut().filter(|_| title.peaks.is_none()) {
                        kept.renew(title.layers, host.now());
                    }
                }
                #[cfg(feature = "research")]
                peaks::keep(&host, &mut titles).await;
                sleep(pause).await;
                pause = (pause * 2).min(LAST_PAUSE);
            }
        });
    }
}
