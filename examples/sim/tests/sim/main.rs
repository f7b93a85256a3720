//! The simulator, through its library and as a program.

mod belady;
mod cli;
mod cooperative;
mod csv;
mod demand;
mod distribution;
mod logs;
mod object_traces;
mod paper;
mod replay;
mod report;
mod scenes;
mod schemes;
mod workload;

use std::time::Duration;

use mocha_sim::trace::{View, ViewReader};
use mocha_sim::workload::Workload;

const HEADER: &str = "time,title,duration,bitrates,start,end,layers\n";

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

/// The views of these rows of a trace.
fn views(rows: &str) -> Vec<View> {
    let trace = format!("{HEADER}{rows}");
    ViewReader::new(trace.as_bytes(), None)
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

/// A small workload with a bit of everything.
fn mixed(seed: u64) -> Workload {
    Workload {
        seed,
        views: 300,
        gap: seconds(7.0),
        titles: 25,
        drift: 3,
        drift_every: 50,
        release_every: Some(seconds(300.0)),
        shortest: seconds(15.0),
        longest: seconds(120.0),
        bitrates: vec![300.0, 500.0, 900.0],
        bitrate_spread: 0.3,
        layer_mix: vec![1.0, 2.0, 3.0],
        early_exits: 0.4,
        seeks: 0.2,
        ..Workload::default()
    }
}

/// A request for a chunk: title, number and layer, and its bytes.
type Request = ((u64, u64, u8), u64);

/// The requests that views of whole seconds make, straight from the format's definition.
fn requests(views: &[View], chunk: u64) -> Vec<Request> {
    let mut timed = Vec::new();
    for view in views {
        let (start, end) = (view.start.as_secs(), view.end.as_secs());
        for index in start / chunk..end.div_ceil(chunk) {
            let time = view.time + Duration::from_secs((index * chunk).saturating_sub(start));
            let length = chunk.min(view.title.duration.as_secs() - index * chunk);
            for layer in 0..view.layers {
                let bytes = length * view.title.bitrates[usize::from(layer)] as u64 * 125;
                timed.push((time, ((view.title.id, index, layer), bytes)));
            }
        }
    }
    timed.sort_by_key(|&(time, _)| time);
    timed.into_iter().map(|(_, request)| request).collect()
}

/// The bytes missed by a list that evicts the entry that `victim(held, future)` picks. The most
/// recently requested entry is last.
fn missed_bytes(
    requests: &[Request],
    capacity: u64,
    victim: impl Fn(&[Request], &[Request]) -> usize,
) -> u64 {
    let (mut held, mut missed) = (Vec::new(), 0);
    for (now, request) in requests.iter().enumerate() {
        match held.iter().position(|entry| entry == request) {
            Some(index) => _ = held.remove(index),
            None => missed += request.1,
        }
        while held.iter().map(|entry: &Request| entry.1).sum::<u64>() + request.1 > capacity {
            held.remove(victim(&held, &requests[now..]));
        }
        held.push(*request);
    }
    missed
}
