//! The command `proxy`: sockets and signals.

use mocha_edge::{Edge, Site};
use mocha_host::{Configured, Listeners, Reloads};

use crate::options::ProxyOptions;
use crate::setup::{self, Setup};

/// The flags that a reload applies, beside the routes.
const RELOADED: [&str; 16] = [
    "access-log",
    "connect-timeout",
    "default-ttl",
    "drain",
    "idle-timeout",
    "ignore-query",
    "keep-host",
    "max-upload",
    "origin",
    "origin-ca",
    "request-timeout",
    "stale-if-error",
    "tier",
    "tier-period",
    "tls-cert",
    "tls-key",
];

/// Serves until the process is told to stop.
pub(crate) fn run(given: &Configured<ProxyOptions>) -> anyhow::Result<()> {
    let (setup, site) = setup::load(given)?;
    let flags = &setup.flags;
    flags.host.block_on(async {
        let (stop, mut reloads) = (mocha_host::stop_signal()?, Reloads::new()?);
        let edge = Edge::start(flags.cache()?, site).await?;
        let listeners = Listeners::open("proxy", &flags.listen)?;
        if let Some(address) = flags.host.admin {
            edge.cache().admin().into_inner().serve(address)?;
        }
        let reload = async {
            loop {
                reloads.next().await;
                let given = given.clone();
                let loaded = tokio::task::spawn_blocking(move || setup::load(&given)).await;
                apply(
                    &edge,
                    &setup,
                    loaded.unwrap_or_else(|error| Err(error.into())),
                );
            }
        };
        tokio::select! {
            () = edge.serve(listeners, stop) => Ok(()),
            never = reload => never,
        }
    })
}

fn apply(edge: &Edge, first: &Setup, loaded: anyhow::Result<(Setup, Site)>) {
    let applied = loaded.and_then(|(setup, site)| {
        edge.reload(site)?;
        Ok(setup)
    });
    match applied {
        Ok(setup) => {
            for flag in setup.changed_since(first) {
                if !RELOADED.contains(&flag) {
                    tracing::warn!("`{flag}` has changed, which takes a restart");
                }
            }
            tracing::info!("reloaded");
        }
        Err(cause) => {
            // A log that has been rotated is wanted all the same.
            if let Err(cause) = edge.reopen_log() {
                tracing::error!("{cause}");
            }
            tracing::error!("the reload failed, so the old settings stay: {cause:#}");
        }
    }
}
