//! The tasks that carry out what the engine asks for.

use std::sync::Arc;

use mocha_host::Host;

use super::{Catalog, Listing};
use crate::Route;
use crate::proxy::layered::Waiting;
use crate::proxy::origin::Origin;
use crate::proxy::via::{Name, Via};
use crate::proxy::{Context, Key, fill};
use crate::server::Refusal;

impl Catalog {
    pub(crate) fn start(host: &Host<Key>, route: Route) -> Arc<Self> {
        let name = Name::random();
        let catalog = Arc::new(Self::new(Context {
            host: host.clone(),
            origin: Arc::new(Origin { route, name }),
        }));
        let titles = catalog.clone();
        host.run_fetches(move |fetch| {
            let title = titles.title(&fetch.stream);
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
        host.run_preload(move |path| {
            let titles = titles.clone();
            async move {
                match titles.open(&path, None, &Via::default()).await? {
                    (Listing::Stored(title), _) => Ok(title.stream.clone()),
                    _ => Err(Refusal::new(415, "the stream is no file")),
                }
            }
        });
        catalog
    }
}
