//! Finding out whether the origin still has what is held.
//!
//! RTSP servers give no validator, so the proxy compares the description, and then frames.

use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::{Entry, Landmark};
use tokio::time::timeout;

use super::{Outline, Record, Title, unsigned};
use crate::proxy::fill::{Arrival, Plan};
use crate::server::{Refusal, random};

/// How long a partial hit waits for the origin's description before it starts from the cache.
const BRIEF_WAIT: Duration = Duration::from_millis(300);
/// A probe that has passed its landmark by this much, without a verdict, has lost it.
const OVERRUN: Duration = Duration::from_secs(1);

/// Checks a title as far as it is due before a player gets its description. A title that has
/// changed is purged. Fails only if nothing is held: what is held plays without the origin.
pub(super) async fn before_describe(title: &Arc<Title>) -> Result<(), Refusal> {
    let stale = title.age() >= title.context.origin.route.revalidate_after;
    if !stale && (title.is_playing() || title.remote.has_spare() || title.holds_all()) {
        return Ok(());
    }
    if title.holds_nothing() && !title.is_playing() {
        let link = title.describe().await?;
        title.remote.park(link);
        title.edit_record(Record::set_checked);
        return Ok(());
    }
    let patience = if stale {
        title.context.origin.route.options.timeout / 2
    } else {
        BRIEF_WAIT
    };
    // A slow check goes on while the player starts, and ends the play if it finds a change.
    let _ = timeout(patience, tokio::spawn(check(title.clone(), false))).await;
    Ok(())
}

/// Compares frames now, because a session has brought others than expected.
pub(crate) async fn doubt(title: Arc<Title>) {
    check(title, true).await;
}

async fn check(title: Arc<Title>, doubted: bool) {
    let age = title.age();
    let Ok(_turn) = timeout(
        title.context.origin.route.options.timeout / 2,
        title.checking.lock(),
    )
    .await
    else {
        return;
    };
    if title.age() < age || title.check_current().is_err() {
        return;
    }
    if let Err(refusal) = compare(
        &title,
        doubted || age >= title.context.origin.route.revalidate_after,
    )
    .await
    {
        tracing::debug!(stream = title.path(), "not confirmed: {refusal}");
    }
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
    title.remote.park(link);
    // A layout names its version, so the same description is the same content.
    if title.outline.layout.is_some() {
        title.edit_record(Record::set_checked);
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
    title.edit_record(Record::set_checked);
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
    let (mut upstream, mut recorders) = title
        .context
        .origin
        .in_time(title.play_upstream(plan.seek))
        .await?;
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
    tokio::spawn(upstream.teardown());
    verdict
}
