//! Finding out whether the origin still has what is held.
//!
//! Few RTSP servers give a validator, so the proxy compares the description, and then frames.

use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::{Entry, Landmark};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};

use super::{Outline, Title, unsigned};
use crate::proxy::fill::{Arrival, Plan};
use crate::proxy::origin::stalled;
use crate::server::{Refusal, random};

/// How long a partial hit waits for the origin's description before it starts from the cache.
const BRIEF_WAIT: Duration = Duration::from_millis(300);
/// A probe that has passed its landmark by this much, without a verdict, has lost it.
const OVERRUN: Duration = Duration::from_secs(1);

/// Checks a title as far as it is due before a player gets its description. A title that has
/// changed is purged. What is held plays without the origin, unless that has forbidden it.
pub(super) async fn before_describe(title: &Arc<Title>) -> Result<(), Refusal> {
    let stale = title.is_stale();
    if !stale && (title.is_playing() || title.remote.has_spare() || title.holds_all()) {
        return Ok(());
    }
    if title.holds_nothing() && !title.is_playing() {
        let link = title.describe().await?;
        title.remote.park(link, &title.remote.asker());
        title.set_checked();
        return Ok(());
    }
    let patience = if stale {
        title.context.origin.route.options.timeout / 2
    } else {
        BRIEF_WAIT
    };
    // A slow check goes on while the player starts, and ends the play if it finds a change.
    let (verdict, checked) = oneshot::channel();
    let checking = check(title.clone(), stale);
    title
        .context
        .host
        .spawn(async move { _ = verdict.send(checking.await) });
    match timeout(patience, checked).await {
        _ if !stale || !title.remote.standing().must_revalidate() => Ok(()),
        Ok(Ok(verdict)) => verdict,
        _ => Err(stalled(patience)),
    }
}

/// Compares frames now, because a session has brought others than expected.
pub(crate) async fn doubt(title: Arc<Title>) {
    let _ = check(title, true).await;
}

async fn check(title: Arc<Title>, frames: bool) -> Result<(), Refusal> {
    let (asked_at, patience) = (
        Instant::now(),
        title.context.origin.route.options.timeout / 2,
    );
    let turn = timeout(patience, title.checking.lock()).await;
    let _turn = turn.map_err(|_| stalled(patience))?;
    title.check_current()?;
    // Another check has ended while this one waited.
    if title.age() + Duration::from_millis(1) < asked_at.elapsed() {
        return Ok(());
    }
    title.remote.set_checking(frames);
    let verdict = compare(&title, frames).await;
    title.remote.set_checking(false);
    verdict
        .inspect_err(|refusal| tracing::debug!(stream = title.path(), "not confirmed: {refusal}"))
}

async fn compare(title: &Title, frames: bool) -> Result<(), Refusal> {
    let link = title.describe().await?;
    let bandwidths = |outline: &Outline| {
        outline
            .sdp
            .media
            .iter()
            .map(|media| media.bandwidth)
            .collect::<Vec<_>>()
    };
    let suspect = bandwidths(&link.outline) != bandwidths(&title.outline);
    title.remote.park(link, &title.remote.asker());
    // A layout names its version, so the same description is the same content.
    if title.outline.layout.is_some() {
        title.set_checked();
        return Ok(());
    }
    if !frames && !suspect {
        return Ok(());
    }
    let lead = title.outline.lead;
    let held_until = title
        .stream
        .held(lead as u16, 0)
        .last()
        .map_or(0, |span| span.end);
    let held_until = i64::try_from(held_until).unwrap_or(i64::MAX);
    title.load_around(lead, held_until - 1).await;
    let first = title.landmarks(lead).get(0);
    let last = title
        .landmarks(lead)
        .back_from(held_until)
        .find(|mark| mark.entry != Entry::None);
    let last = last.filter(|last| last.position > 0);
    let between = key_frame_between(title, last.map_or(0, |last| last.position)).await;
    for landmark in [first, last, between].into_iter().flatten() {
        probe(title, landmark).await?;
    }
    title.set_checked();
    Ok(())
}

/// A known key frame after the first and before `end`. It is drawn at random, so that repeated
/// checks find an edit anywhere.
async fn key_frame_between(title: &Title, end: i64) -> Option<Landmark> {
    let drawn = random().checked_rem(unsigned(end))?.cast_signed();
    title.load_around(title.outline.lead, drawn).await;
    let landmarks = title.landmarks(title.outline.lead);
    let known = landmarks
        .forward_from(1)
        .take_while(|mark| mark.position < end);
    known
        .filter(|mark| mark.entry != Entry::None)
        .min_by_key(|mark| mark.position.abs_diff(drawn))
}

/// Plays the lead track up to `landmark`, and purges the title if that is not there.
async fn probe(title: &Title, landmark: Landmark) -> Result<(), Refusal> {
    let lead = title.outline.lead;
    let plan = Plan::reaching(title, lead, landmark.position);
    if landmark.position > 0 && !plan.must_anchor {
        return Ok(());
    }
    let mut upstream = title
        .context
        .origin
        .in_time(title.play_upstream(plan.seek))
        .await?;
    let mut recorders = upstream.recorders();
    let mut landmarks = title.landmarks(lead).clone();
    let limit = landmark.position + title.outline.formats[lead].clock.ticks(OVERRUN);
    let verdict = loop {
        match upstream.next().await? {
            Arrival::Frame(track, frame) if track == lead => {
                let step = recorders[lead].push(frame, &mut landmarks);
                if step.mismatch {
                    break Err(title.changed());
                } else if step
                    .opened
                    .is_some_and(|mark| mark.position >= landmark.position)
                    && recorders[lead].is_anchored()
                {
                    break Ok(());
                } else if step.frame.time > limit {
                    break Err(Refusal::new(
                        502,
                        "the origin did not play the frame asked for",
                    ));
                }
            }
            Arrival::Ended { track, .. } if track == lead => break Err(title.changed()),
            _ => {}
        }
    };
    title.context.host.spawn(upstream.teardown());
    verdict
}
