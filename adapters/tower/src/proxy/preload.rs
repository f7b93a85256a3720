//! Opens the streams that a preload plan names.

use std::sync::Arc;

use super::Proxy;
use crate::Stream;
use crate::rules::range::Spec;

impl Proxy {
    /// The stream of a file, or that of all the renditions that a manifest leads to.
    pub(super) async fn open_planned(self: Arc<Self>, target: String) -> Result<Stream, String> {
        let key = self.touch(&target).await?;
        if self.options.host.preload_peaks {
            let stream = self.host.cache().stream(&*key);
            return match stream.and_then(|stream| crate::object::Stored::new(stream, 0)) {
                Some(stored) if crate::film::read_now(&self, &stored).await => Ok(stored.stream),
                _ => Err("it is not an MP4 with an index that may be stored".to_owned()),
            };
        }
        let title = self.titles.library.title_with(&key);
        for playlist in title.iter().flat_map(|title| title.unread_playlists()) {
            self.touch(&playlist).await?;
        }
        title
            .and_then(|title| self.titles.stream_of(&title))
            .or_else(|| self.host.cache().stream(&*key))
            .ok_or_else(|| "the response may not be stored".to_owned())
    }

    /// Asks for an object's first byte, which stores its head and reads it if it is a manifest.
    /// Gives its key.
    async fn touch(self: &Arc<Self>, key: &str) -> Result<String, String> {
        let inbound = self
            .unattended(key)
            .ok_or("it is not a path that has a route")?;
        let key = inbound.key().to_owned();
        let status = self
            .serve(Arc::new(inbound), vec![Spec::Span(0..1)])
            .await
            .status();
        status
            .is_success()
            .then_some(key)
            .ok_or_else(|| format!("the answer was {status}"))
    }
}
