//! Video staging: keeps what each second of a file has above a cut-off rate (Zhang, Wang, Du and
//! Su, 2000). The rest is a byte range of each second, which any HTTP origin can send.

use std::ops::Range;

use mocha_cache::segmenter::{RateProfile, StagingPlanner};
use mocha_cache::{Key, Read, Stream, Timing};

use super::{Kept, Planned};
use crate::Host;

/// Chooses the cut-offs of the titles that are open, pins what is above them, and fetches it.
pub(super) async fn keep<K: Key>(host: &Host<K>, titles: &mut [(&Planned, Option<Kept<K>>)]) {
    let (mut staged, mut profiles, mut space) = (Vec::new(), Vec::new(), 0);
    for (title, kept) in titles {
        if let Some((peaks, kept)) = title.peaks.zip(kept.as_mut())
            && let Some(timing) = timing_of(&kept.stream)
            && let Ok(profile) = RateProfile::new(
                periods(&timing).map(|span| span.end - span.start),
                timing.step(),
            )
        {
            profiles.push((profile, peaks.viewers));
            staged.push((kept, timing));
            space = peaks.space;
        }
    }
    let Ok(planner) = StagingPlanner::new(profiles, f64::INFINITY) else {
        return;
    };
    let mut wanted = Vec::new();
    for ((kept, timing), split) in staged
        .into_iter()
        .zip(planner.largest_reduction_first(space))
    {
        let upper = periods(&timing)
            .map(|span| span.start + split.parts(span.end - span.start).0..span.end);
        let upper: Vec<_> = upper.filter(|span| !span.is_empty()).collect();
        kept.pins = upper
            .iter()
            .map(|span| kept.stream.pin(0, 0, span.clone()))
            .collect();
        tracing::debug!(
            split.backbone_rate,
            split.staged_bytes,
            "planned a title's peaks"
        );
        wanted.push((kept.stream.clone(), upper));
    }
    for (stream, spans) in wanted {
        let gaps: Vec<_> = spans
            .into_iter()
            .flat_map(|span| stream.missing(0, 0, span))
            .collect();
        fetch(host, &stream, gaps).await;
    }
}

fn timing_of<K: Key>(stream: &Stream<K>) -> Option<Timing> {
    stream.description()?.track(0)?.timing.clone()
}

fn periods(timing: &Timing) -> impl Iterator<Item = Range<u64>> {
    timing.offsets().windows(2).map(|pair| pair[0]..pair[1])
}

/// Reads the gaps one after another. What fails is left for the next round.
async fn fetch<K: Key>(host: &Host<K>, stream: &Stream<K>, gaps: Vec<Range<u64>>) {
    for mut gap in gaps {
        let mut viewer = stream.unreported_viewer(0, gap.clone(), 1, host.now());
        while !gap.is_empty() {
            let Read::Ready { chunk, .. } = host.read(&mut viewer, 0, gap.start).await else {
                return;
            };
            gap.start = chunk.span().end;
        }
    }
}
