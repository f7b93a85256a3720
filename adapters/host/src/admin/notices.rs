//! What an operator should look at.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use mocha_cache::Key;

use crate::lists::path_list::Listed;
use crate::{Host, redact};

/// How long a line of a list may match nothing before it is shown.
const GRACE: Duration = Duration::from_secs(10);
const LINES_SHOWN: usize = 20;

pub(super) fn gather<K: Key>(host: &Host<K>) -> Vec<String> {
    let shared = &host.shared;
    let mut notices = shared.shortfalls.clone();
    if host.clock().age() >= GRACE {
        let marks = shared.marks.iter().flat_map(|marks| marks.listed());
        notices.extend(unmatched("hotspots", "has marked no stream yet", marks));
        let planned = shared.planned.iter().map(|title| &title.listed);
        notices.extend(unmatched(
            "preload",
            "has not been found at the origin",
            planned,
        ));
    }
    notices
}

fn unmatched<'a>(list: &str, fault: &str, lines: impl Iterator<Item = &'a Listed>) -> Vec<String> {
    let mut lines: Vec<_> = lines
        .filter(|line| !line.is_matched.load(Relaxed))
        .collect();
    lines.sort_by_key(|listed| listed.line);
    let describe = |listed: &&Listed| {
        format!(
            "{list}, line {}: {} {fault}",
            listed.line,
            redact(&listed.path)
        )
    };
    let more = lines.len().saturating_sub(LINES_SHOWN);
    let more = (more > 0).then(|| format!("{list}: so it is with {more} more"));
    lines
        .iter()
        .take(LINES_SHOWN)
        .map(describe)
        .chain(more)
        .collect()
}
