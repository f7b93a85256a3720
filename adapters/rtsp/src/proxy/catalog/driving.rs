//! The tasks that carry out what the engine asks for.

use std::sync::Arc;

use mocha_host::{Host, Routes};

use super::{Asker, Catalog, Listing};
use crate::proxy::layered::Waiting;
use crate::proxy::origin::Origin;
use crate::proxy::{Key, fill};
use crate::server::Refusal;

impl Catalog {
    pub(crate) fn start(host: &Host<Key>, origins: Routes<Arc<Origin>>) -> Arc<Self> {
        let catalog = Arc::new(Self::new(host.clone(), origins));
        let titles = catalog.clone();
        host.run_fetches(move |fetch| {
            let title = titles
                .title_of(&fetch.stream)
                .filter(|title| title.is_cached_file());
            let layered = title.clone().filter(|title| title.outline.layout.is_some());
            let waiting = layered.map(|title| Waiting::new(title, &fetch));
            async move {
                match (waiting, title) {
                    (Some(waiting), _) => waiting.finished().await,
                    (None, Some(title)) => fill::fetch(title, fetch).await,
                    (None, None) => {}
                }
                Ok::<_, Refusal>(())
            }
        });
        let titles = catalog.clone();
        host.run_preload_by_host(move |host, target| {
            let titles = titles.clone();
            async move {
                let asker = Asker {
                    target,
                    ..Asker::default()
                };
                match titles.open(host.as_deref(), &asker).await? {
                    (Listing::Stored(title), _) => Ok(title.stream.clone()),
                    _ => Err(Refusal::new(415, "the stream is no file")),
                }
            }
        });
        catalog
    }
}
