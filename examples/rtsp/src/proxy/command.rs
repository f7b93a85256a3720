//! The commands `proxy` and `check`: sockets and signals.

use mocha_host::{Configured, Listeners, Reloads, stop_signal};
use mocha_rtsp_proxy::RtspCache;

use super::config::{self, Flags, Setup};

/// The flags that a reload applies, beside the routes.
const RELOADED: &str = "access-log drain idle-timeout ignore-query login origin origin-ca \
    origin-timeout origin-transport redirect-to revalidate-after time-query time-shift tls-cert tls-key";

/// Serves until the process is told to stop.
pub(crate) fn run(given: &Configured<Flags>) -> anyhow::Result<()> {
    let (setup, builder) = config::load(given)?;
    let settings = &setup.flags.settings;
    settings.host.block_on(async {
        let (stop, mut reloads) = (stop_signal()?, Reloads::new()?);
        let cache = builder.build().await?;
        let mut log = setup.flags.serving.access_log.clone();
        cache.access_log().open(log.as_deref())?;
        if let Some(address) = settings.host.admin {
            cache.admin().serve(address)?;
        }
        let listeners = Listeners::open("rtsp", &[settings.listen])?;
        let stop = async {
            stop.await;
            cache.host().begin_draining();
        };
        let reloading = async {
            loop {
                reloads.next().await;
                match reload(&cache, given, &setup) {
                    Ok(newer) => log = newer.flags.serving.access_log,
                    Err(cause) => {
                        tracing::error!("the reload failed, so the old settings stay: {cause:#}")
                    }
                }
                // A log that has been rotated is wanted either way.
                if let Err(cause) = cache.access_log().open(log.as_deref()) {
                    tracing::error!("{cause}");
                }
            }
        };
        tokio::select! {
            () = cache.serve(listeners, stop) => {}
            () = reloading => {}
        }
        cache.shutdown().await;
        Ok(())
    })
}

fn reload(cache: &RtspCache, given: &Configured<Flags>, first: &Setup) -> anyhow::Result<Setup> {
    let (setup, builder) = config::load(given)?;
    cache.reload(builder)?;
    for flag in setup.changed_since(first) {
        if !RELOADED.split_whitespace().any(|reloaded| reloaded == flag) {
            tracing::warn!("`{flag}` has changed, which takes a restart");
        }
    }
    tracing::info!("reloaded");
    Ok(setup)
}

/// Succeeds if a proxy would accept the settings.
pub(crate) fn check(given: &Configured<Flags>) -> anyhow::Result<()> {
    let (setup, _) = config::load(given)?;
    setup.flags.settings.host.settings().check()?;
    println!("the configuration is good");
    Ok(())
}
