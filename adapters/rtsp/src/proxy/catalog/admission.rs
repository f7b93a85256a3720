//! What the origin is asked before a player gets a stream's description.

use std::time::Duration;

use mocha_rtp_model::{ClockRange, NptRange};
use tokio::time::timeout;

use super::{Asker, Listing, validation};
use crate::proxy::fill::Order;
use crate::proxy::origin::stalled;
use crate::proxy::replay::{Addressing, Recording};
use crate::server::Refusal;

/// How long a player waits to hear whether a recording that is held has grown.
const BRIEF_WAIT: Duration = Duration::from_secs(2);

/// `guarded` says that the player needs the origin's consent, and `described` that the origin has
/// just described the stream to it.
pub(super) async fn check(
    listing: &mut Listing,
    asker: &Asker,
    guarded: bool,
    described: bool,
) -> Result<(), Refusal> {
    let from_start = Order::from_time(Duration::ZERO);
    match listing {
        Listing::Recorded(recording) => {
            return check_recording(recording, guarded, described).await;
        }
        // A camera has few sessions to give, and is playing for these credentials already.
        Listing::Live(channel) if guarded && channel.is_playing_for(asker) => {
            channel.remote.describe_as(asker).await?;
        }
        // A recorder may play nothing but absolute times, for which it is asked at PLAY.
        Listing::Live(channel) if guarded => {
            match channel.remote.authorise(asker, &from_start).await {
                Err(refusal) if refusal.status == 457 && !channel.is_running() => {
                    *listing = Listing::Recorder(channel.clone());
                }
                outcome => drop(outcome?),
            }
        }
        _ if guarded => drop(listing.remote().authorise(asker, &from_start).await?),
        Listing::Stored(title) if !described && !title.is_cached_file() => {
            title
                .remote
                .park(title.remote.describe_as(asker).await?, asker);
        }
        _ => {}
    }
    listing.remote().admit(asker);
    match listing {
        Listing::Stored(title) if !described && title.is_cached_file() => {
            validation::before_describe(title).await
        }
        _ => Ok(()),
    }
}

async fn check_recording(
    recording: &mut Recording,
    guarded: bool,
    described: bool,
) -> Result<(), Refusal> {
    let Recording {
        title,
        asker,
        addressing,
        range,
    } = recording;
    let (remote, stale) = (&title.remote, title.is_stale() && !described);
    let insists =
        guarded || (stale && remote.standing().must_revalidate()) || title.holds_nothing();
    let is_away = |refusal: &Refusal| !insists && refusal.status >= 500;
    if !described {
        let patience = title.context.origin.route.options.timeout;
        let patience = if insists {
            patience
        } else {
            BRIEF_WAIT.min(patience)
        };
        match timeout(patience, remote.describe_as(asker))
            .await
            .unwrap_or_else(|_| Err(stalled(patience)))
        {
            Ok(link) => {
                title.set_recorded(link.outline.recorded);
                remote.park(link, asker);
            }
            Err(refusal) if is_away(&refusal) => return Ok(()),
            Err(refusal) => return Err(refusal),
        }
    }
    if matches!(addressing, Addressing::Clock) {
        *range = title.recorded();
    }
    // Without times in the URL, the origin's consent is asked at PLAY, for the range played.
    if stale || (guarded && !matches!(addressing, Addressing::Clock)) {
        let order = title
            .recorded()
            .map_or(Order::from_time(Duration::ZERO), Order::replay_of);
        match remote.authorise(asker, &order).await {
            // What another origin has under the name is another recording.
            Ok(_) if title.age() == Duration::MAX => return Err(title.changed()),
            Ok(granted) => {
                title.set_checked();
                if guarded && !matches!(addressing, Addressing::Clock) {
                    *range = range.map(|asked| narrow(asked, &granted));
                }
            }
            Err(refusal) if is_away(&refusal) => {}
            Err(refusal) => return Err(refusal),
        }
    }
    Ok(())
}

/// What is left of a query's times by the `Range` of the reply to PLAY.
fn narrow(asked: ClockRange, granted: &str) -> ClockRange {
    let by_npt = || {
        let range = granted.parse::<NptRange>().ok()?;
        Some(ClockRange {
            start: asked.start + range.start.unwrap_or_default(),
            end: range
                .end
                .filter(|end| !end.is_zero())
                .map(|end| asked.start + end),
        })
    };
    let granted = granted.parse().ok().or_else(by_npt).unwrap_or(asked);
    ClockRange {
        start: asked.start.max(granted.start),
        end: asked.end.into_iter().chain(granted.end).min(),
    }
}
