//! The one layered session of a title with its origin.

use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::LayerChunk;
use tokio::time::{Instant, sleep_until};

use crate::client;
use crate::extension::{Arrival, Link};
use crate::proxy::catalog::{Title, changed};
use crate::proxy::origin::stalled;
use crate::server::Refusal;

/// How long a session that has nothing to bring is kept.
const IDLE: Duration = Duration::from_secs(10);

pub(super) async fn run(title: Arc<Title>) {
    let mut failed_at = None;
    while let Err(refusal) = serve(&title).await {
        tracing::debug!(stream = title.path(), "the layered session ends: {refusal}");
        // The origin may have closed an idle connection, or have a new version to describe.
        let again = failed_at
            .replace(Instant::now())
            .is_some_and(|at| at.elapsed() < IDLE);
        if refusal.status != 502 || again {
            return title.wants.fail(refusal);
        } else if title.wants.retire() {
            return;
        }
    }
}

async fn connect(title: &Title) -> Result<Link, Refusal> {
    let described = match title.remote.take_spare(&title.remote.asker()) {
        Some(spare) => spare,
        None => title.describe().await?,
    };
    let layout = title.outline.layout.as_ref().ok_or_else(changed)?;
    let link = Link::set_up(described.client, &described.controls, layout).await;
    link.map_err(|error| title.context.origin.refusal(error))
}

async fn serve(title: &Title) -> Result<(), Refusal> {
    let (origin, wants) = (&title.context.origin, &title.wants);
    let mut link = origin.in_time(connect(title)).await?;
    wants.on_connect();
    let (mut counted, mut was_idle, mut since) = (0, true, Instant::now());
    loop {
        if let Some(ranges) = wants.poll_request() {
            let request = link.client.aggregate_request("PLAY").with("Range", ranges);
            link.client
                .send(request)
                .map_err(|error| origin.refusal(error))?;
        }
        let idle = wants.is_empty();
        if std::mem::replace(&mut was_idle, idle) != idle {
            since = Instant::now();
        }
        let patience = if idle {
            IDLE
        } else {
            origin.route.options.timeout
        };
        let deadline = since.max(link.heard_at) + patience;
        if deadline <= Instant::now() {
            if !idle {
                return Err(stalled(patience));
            } else if wants.retire() {
                link.client.teardown().await;
                return Ok(());
            }
        }
        let arrival = tokio::select! {
            arrival = link.next() => Some(arrival),
            () = wants.changed.notified() => None,
            () = sleep_until(deadline) => None,
        };
        let fresh = link.payload_bytes - std::mem::replace(&mut counted, link.payload_bytes);
        title.context.host.counters().fetched(fresh);
        match arrival.transpose().map_err(|error| origin.refusal(error))? {
            Some(Arrival::Chunk(chunk)) => store(title, chunk)?,
            Some(Arrival::Bye(_)) => {
                return Err(Refusal::new(
                    502,
                    "the origin cannot send what was asked for",
                ));
            }
            Some(Arrival::Reply(response)) if !response.is_success() => {
                let (method, response) = ("PLAY".to_owned(), Box::new(response));
                return Err(origin.refusal(client::Error::Status { method, response }));
            }
            Some(Arrival::Reply(_)) | None => {}
        }
    }
}

fn store(title: &Title, LayerChunk { place, stored }: LayerChunk) -> Result<(), Refusal> {
    let now = title.context.now();
    let inserted = title
        .stream
        .insert(place.track, place.layer, place.span.clone(), stored, now);
    if let Err(error) = inserted {
        title.check_current()?;
        return Err(Refusal::new(502, error));
    }
    title.wants.on_arrival(&place);
    Ok(())
}
