//! Asking a recorder for a stretch of time, in the way that it takes.

use std::time::Duration;

use mocha_rtp_model::{ClockRange, ClockTime, NptRange};

use super::placing::Placer;
use super::{Addressing, Errand, MAX_ERROR, NPT_ZERO, Recording};
use crate::proxy::catalog::Asker;
use crate::proxy::fill::{Asked, Order, Upstream};
use crate::proxy::reel::{SECOND, Spot};
use crate::server::Refusal;

/// A range's end cuts by presentation time, so this much more is asked for.
const OVERSHOOT: i64 = SECOND / 2;

/// Has the origin play the errand's stretch. `None` if the recording ends before it.
pub(super) async fn start(
    recording: &Recording,
    errand: &Errand,
    run_up: i64,
) -> Result<Option<(Upstream, Placer)>, Refusal> {
    let (remote, position) = (&recording.title.remote, errand.from.position());
    // Up to a millisecond, since a time just before a key frame costs the group before it.
    let start = ClockTime::from_ticks((position - run_up + 89).div_euclid(90) * 90);
    let until = Some(errand.wanted_until.min(errand.held_from)).filter(|end| *end < i64::MAX);
    let end = until.map(|end| ClockTime::from_ticks(end + OVERSHOOT));
    let mut asked = ClockRange { start, end };
    let (mut asker, mut npt_zero): (Asker, _) = (recording.asker.clone(), None);
    match &recording.addressing {
        Addressing::Clock => npt_zero = recording.range.map(|range| range.start),
        Addressing::Query(query) => {
            (asker.target, asked) = query.with(asked);
            npt_zero.get_or_insert(asked.start);
        }
        Addressing::Npt => npt_zero = Some(NPT_ZERO),
    }
    let link = match remote.take_spare(&asker) {
        Some(link) => link,
        None => remote.describe_as(&asker).await?,
    };
    let recorded = link
        .outline
        .recorded
        .filter(|_| !matches!(recording.addressing, Addressing::Npt));
    if let Some(ClockRange { start, end }) = recorded {
        let at_end = matches!(errand.from, Spot::At(first) if first.fingerprint == 0);
        let margin = if at_end { SECOND } else { 0 };
        if end.is_some_and(|end| position + margin >= end.ticks()) {
            return Ok(None);
        }
        asked.start = asked.start.max(start);
        asked.end = asked
            .end
            .map(|asked| end.map_or(asked, |end| asked.min(end)));
    }
    let range = match (&recording.addressing, recorded) {
        (Addressing::Npt, _) => Asked::From(asked.start.since(NPT_ZERO)),
        (Addressing::Query(_), None) => Asked::From(Duration::ZERO),
        _ => Asked::Clock(asked),
    };
    let order = Order {
        range,
        replay: !matches!(recording.addressing, Addressing::Npt),
        hurried: true,
        key_frames: errand.key_frames,
        for_the_cache: false,
    };
    let upstream = remote.play_on(link, &order).await?;
    let range = upstream.reply.get("Range").unwrap_or_default();
    let npt = range.parse::<NptRange>().ok().and_then(|range| range.start);
    let clock = range.parse::<ClockRange>().ok().map(|range| range.start);
    let is_described = !matches!(recording.addressing, Addressing::Clock) || recorded.is_some();
    let by_npt = npt
        .zip(npt_zero)
        .filter(|_| !matches!(order.range, Asked::Clock(_)));
    let landed = by_npt
        .map(|(npt, zero)| zero + npt)
        .or(clock)
        .unwrap_or(asked.start);
    let believable = match (&recording.addressing, order.range) {
        (_, Asked::Clock(_)) => 0..i64::MAX,
        (Addressing::Npt, _) => 0..0,
        _ => position - 3 * MAX_ERROR..asked.end.map_or(i64::MAX, ClockTime::ticks),
    };
    let hints = upstream.hints.iter().map(|hint| hint.timestamp);
    let mut placer = Placer::new(
        remote.outline.formats.iter().copied().zip(hints),
        (
            landed.ticks(),
            by_npt.map(|(npt, _)| npt).unwrap_or_default(),
        ),
        believable,
        remote.context.clock(),
    );
    placer.needs_header = clock.is_none() && !is_described;
    Ok(Some((upstream, placer)))
}
