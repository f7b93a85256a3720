//! What a quality gateway keeps: every version, only the source, or what is worth most.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, bail};
use mocha_cache::policies::by_name;
use mocha_cache::prefetch::OnDemand;
use mocha_cache::{Action, Cache, Derive, Description, Read, Size, Stream, Track, Viewer};

use super::{Options, pairs, run_all};
use crate::report::{Figure, Report, Row};
use crate::workload::{Weighted, Workload};

const SEGMENT_SECONDS: u64 = 10;
/// The source, and the renditions that are derived from it: kbit/s, the share of viewers, and the
/// seconds of encoding for each second of play.
const VERSIONS: [(u64, f64, f64); 3] = [(3000, 0.4, 0.0), (600, 0.35, 0.2), (300, 0.25, 0.15)];
/// The sources of the catalogue have about 67 GB.
const GIGABYTES: [u64; 3] = [2, 7, 20];

/// A name, the policy, and whether derived segments may be stored.
type Scheme = (&'static str, &'static str, bool);
const SCHEMES: [Scheme; 4] = [
    ("all versions", "lru", true),
    ("source only", "lru", false),
    ("source only", "demand", false),
    ("by value", "demand", true),
];

type Title = Stream<u64, Size>;

struct Gateway {
    cache: Cache<u64, Size>,
    keeps_derived: bool,
    origin_bytes: u64,
    encoding_seconds: f64,
}

fn size(track: u16) -> Size {
    Size(VERSIONS[usize::from(track)].0 * 125 * SEGMENT_SECONDS)
}

impl Gateway {
    fn open(&self, id: u64, length: u64, now: Duration) -> Result<Title> {
        let source = Track::timed(length, 1, 1).with_fetching(mocha_cache::Fetching::Ordered {
            grain: SEGMENT_SECONDS,
        });
        let derived = source.clone().derived_from(0);
        Ok(self.cache.open(
            id,
            Description::new("1", vec![source, derived.clone(), derived]),
            now,
        )?)
    }

    /// Reads one segment. The origin and the encoder answer at once.
    fn read(&mut self, viewer: &mut Viewer<u64, Size>, position: u64, now: Duration) -> Result<()> {
        while matches!(viewer.read(0, position, now), Read::Pending) {
            match self.cache.poll_action(now) {
                Some(Action::Fetch(fetch)) => {
                    for span in fetch.parts.iter().flat_map(|part| segments(&part.span)) {
                        self.origin_bytes += size(0).0;
                        fetch.stream.insert(0, 0, span, size(0), now)?;
                    }
                    self.cache.finish(fetch.id, now);
                }
                Some(Action::Derive(job)) => self.derive(&job, now)?,
                Some(_) => {}
                None => bail!("a viewer waits for nothing"),
            }
        }
        Ok(())
    }

    fn derive(&mut self, job: &Derive<u64, Size>, now: Duration) -> Result<()> {
        for span in job.parts.iter().flat_map(|part| segments(&part.span)) {
            self.read(&mut job.source_viewer(span.clone(), now), span.start, now)?;
            let work = self.encode(job.track);
            job.stream.report_work(job.track, span.clone(), work, now);
            job.stream
                .insert(job.track, 0, span, size(job.track), now)?;
        }
        self.cache.finish(job.id, now);
        Ok(())
    }

    fn encode(&mut self, version: u16) -> Duration {
        let seconds = VERSIONS[usize::from(version)].2 * SEGMENT_SECONDS as f64;
        self.encoding_seconds += seconds;
        Duration::from_secs_f64(seconds)
    }
}

fn segments(span: &Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
    span.clone()
        .step_by(SEGMENT_SECONDS as usize)
        .map(|start| start..start + SEGMENT_SECONDS)
}

struct Watching {
    viewer: Viewer<u64, Size>,
    version: u16,
    rest: Range<u64>,
}

fn simulate(
    gigabytes: u64,
    (name, policy, keeps_derived): Scheme,
    options: &Options,
) -> Result<Row> {
    let workload = Workload {
        seed: options.seed,
        views: options.requests.unwrap_or(10_000),
        gap: Duration::from_secs(20),
        titles: 300,
        shortest: Duration::from_secs(300),
        longest: Duration::from_secs(900),
        early_exits: 0.5,
        exit_after: 0.3,
        ..Workload::default()
    };
    let capacity = gigabytes * 1_000_000_000;
    let mut gateway = Gateway {
        cache: Cache::builder(capacity)
            .policy(by_name(policy)?)
            .prefetcher(Box::new(OnDemand))
            .build()?,
        keeps_derived,
        origin_bytes: 0,
        encoding_seconds: 0.0,
    };
    let (mut random, versions) = (
        fastrand::Rng::with_seed(!options.seed),
        Weighted::new(VERSIONS.map(|version| version.1)),
    );
    let (mut views, mut due, mut audience) = (
        workload.generate()?.enumerate().peekable(),
        BinaryHeap::new(),
        HashMap::new(),
    );
    let mut played_seconds = 0;
    loop {
        let next = due.peek().map_or(Duration::MAX, |&Reverse((time, _))| time);
        if let Some((number, view)) = views.next_if(|(_, view)| view.time < next) {
            let whole = |time: Duration| time.as_secs().max(1).next_multiple_of(SEGMENT_SECONDS);
            let title = gateway.open(view.title.id, whole(view.title.duration), view.time)?;
            let version = versions.draw(&mut random) as u16;
            let viewer = title.viewer(
                if gateway.keeps_derived { version } else { 0 },
                0,
                1,
                view.time,
            );
            audience.insert(
                number,
                Watching {
                    viewer,
                    version,
                    rest: 0..whole(view.end),
                },
            );
            due.push(Reverse((view.time, number)));
            continue;
        }
        let Some((Reverse((now, number)), Some(mut watching))) =
            due.pop().map(|next| (next, audience.remove(&next.0.1)))
        else {
            break;
        };
        if watching.rest.is_empty() {
            watching.viewer.advance(watching.rest.end, now);
            watching.viewer.leave(now);
            continue;
        }
        gateway.read(&mut watching.viewer, watching.rest.start, now)?;
        if !gateway.keeps_derived {
            gateway.encode(watching.version);
        }
        watching.rest.start += SEGMENT_SECONDS;
        played_seconds += SEGMENT_SECONDS;
        audience.insert(number, watching);
        due.push(Reverse((
            now + Duration::from_secs(SEGMENT_SECONDS),
            number,
        )));
    }
    Ok(Row::new()
        .with("capacity_bytes", capacity)
        .with("keeps", name)
        .with("policy", policy)
        .with("played_seconds", played_seconds)
        .with("origin_bytes", gateway.origin_bytes)
        .with("encoding_seconds", gateway.encoding_seconds))
}

pub(super) fn run(options: &Options) -> Result<Report> {
    let jobs = pairs(&GIGABYTES, &SCHEMES);
    let rows = run_all(&jobs, |&(gigabytes, scheme)| {
        simulate(gigabytes, scheme, options)
    })?;
    let ys = [
        ("origin_bytes", "origin bytes"),
        ("encoding_seconds", "encoding (s)"),
    ];
    let figure = Figure::lines(
        "gateway",
        &rows,
        ("capacity_bytes", "capacity (bytes)"),
        &ys,
        &["keeps", "policy"],
    );
    Ok(Report {
        rows,
        figures: vec![figure],
    })
}
