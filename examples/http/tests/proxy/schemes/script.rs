//! A small language for what viewers do, and for what a cache then has.
//!
//! A step is `[VIEWER:]NAME[UNITS][@FROM-TO][+|!]`. It asks for a file of so many units, or for a
//! range of it, which must be a hit with `+` and a miss with `!`. The origin is slow with names in
//! upper case, and less slow with those from `p` to `z`. A step `=NAME:FROM-TO,…` says what is held.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

use crate::support::*;

/// One chunk. It plays for half a second, or as long as a scene says.
pub(super) const CHUNK: usize = 256 * KIB;

#[derive(Clone, Debug)]
pub(super) struct Scene {
    unit: usize,
    room: usize,
    flags: String,
    /// How long each unit of a file plays, by the first letter of its name.
    seconds: &'static [(char, u32)],
    steps: String,
}

/// Small objects, each of one chunk.
pub(super) fn objects(room: usize, steps: &str) -> Scene {
    Scene {
        unit: CHUNK / 8,
        ..films(room, steps)
    }
}

/// Files of whole chunks. Viewers with names stay between their steps.
pub(super) fn films(room: usize, steps: &str) -> Scene {
    let timeout = if steps
        .split(' ')
        .any(|step| !step.starts_with('=') && step.contains(':'))
    {
        "10m"
    } else {
        "0"
    };
    Scene {
        unit: CHUNK,
        room,
        flags: format!("--threads 1 --prefetch-window 0 --viewer-timeout {timeout}"),
        seconds: &[],
        steps: steps.to_owned(),
    }
}

/// Two viewers of `a16`, `gap` chunks apart. What the second reads from `shared` on has `mark`.
pub(super) fn pair(gap: usize, shared: usize, mark: &str) -> String {
    let step = |viewer, at: usize, mark| format!("{viewer}:a16@{at}-{}{mark} ", at + 1);
    let second = |at| step("two", at, if at >= shared { mark } else { "" });
    let both = |at: usize| {
        at.checked_sub(gap).map(second).unwrap_or_default()
            + &if at < 16 {
                step("one", at, "")
            } else {
                String::new()
            }
    };
    (0..16).map(both).collect()
}

fn units_of(name: &str) -> usize {
    name[1..].parse().unwrap_or(1)
}

impl Scene {
    pub(super) fn timed(self, seconds: &'static [(char, u32)]) -> Self {
        Self { seconds, ..self }
    }

    pub(super) fn with(mut self, flags: &str) -> Self {
        self.flags = format!("{} {flags}", self.flags);
        self
    }

    fn serve(&self, policy: &str) -> (Origin, Proxy) {
        let (unit, seconds) = (self.unit, self.seconds);
        let flags = format!(
            "--policy {policy} --capacity {} {}",
            self.room * unit,
            self.flags
        );
        let origin = Origin::start(move |request| {
            let (name, extension) = request.target[1..]
                .split_once('.')
                .unwrap_or((&request.target[1..], ""));
            let letter = name.chars().next().unwrap();
            if extension == "m3u8" {
                let (_, each) = seconds.iter().find(|(of, _)| *of == letter).unwrap();
                let ranges = format!("#EXTINF:{each},\n#EXT-X-BYTERANGE:{unit}\n{name}\n")
                    .repeat(units_of(name));
                let playlist =
                    format!("#EXTM3U\n#EXT-X-TARGETDURATION:{each}\n{ranges}#EXT-X-ENDLIST\n");
                return Reply::new(200, playlist).with("Cache-Control", "no-store");
            }
            sleep(Duration::from_millis(match letter {
                'A'..='Z' => 400,
                'p'..='z' => 100,
                _ => 0,
            }));
            File::of(vec![letter as u8; units_of(name) * unit]).answer(request)
        });
        let proxy = Proxy::in_memory(&origin.url(), &flags);
        (origin, proxy)
    }

    /// Plays it under `policy`, up to the first step that goes otherwise.
    pub(super) fn play(&self, policy: &str) -> Result<(), String> {
        let ((_origin, proxy), mut listed) = (self.serve(policy), BTreeSet::new());
        for (number, step) in self.steps.split_whitespace().enumerate() {
            let fault = |what: &str| {
                Err(format!(
                    "{policy}: step {number}, {step}, {what}, in {}",
                    self.steps
                ))
            };
            if let Some((name, wanted)) =
                step.strip_prefix('=').and_then(|step| step.split_once(':'))
            {
                match self.held(&proxy, name) {
                    held if held == wanted => continue,
                    held => return fault(&format!("finds {held:?}")),
                }
            }
            let (viewer, rest) = step.split_once(':').unwrap_or(("", step));
            let asked = rest.trim_end_matches(['+', '!']);
            let (name, range) = asked.split_once('@').unwrap_or((asked, ""));
            if !self.seconds.is_empty() && listed.insert(name) {
                proxy.get(&format!("/{name}.m3u8"));
            }
            let offset = |units: &str| units.parse::<usize>().unwrap() * self.unit;
            let span = range
                .split_once('-')
                .map_or(0..units_of(name) * self.unit, |(from, to)| {
                    offset(from)..offset(to)
                });
            let fields = format!(
                "Range: bytes={}-{}\nCMCD-Session: sid=\"{viewer}.\"",
                span.start,
                span.end - 1
            );
            let response = proxy.get_with(&format!("/{name}"), &fields);
            assert_eq!(response.body.len(), span.len());
            proxy.settle();
            if !self.flags.contains("10m") {
                eventually("the viewer leaves", || proxy.stat("viewers") == 0);
            }
            if step.ends_with(if response.is_hit() { '!' } else { '+' }) {
                return fault("is not so");
            }
        }
        Ok(())
    }

    fn held(&self, proxy: &Proxy, name: &str) -> String {
        let stream = proxy.stream(&format!("/{name}"));
        let spans = stream["tracks"][0]["layers"][0]["spans"]
            .as_array()
            .into_iter()
            .flatten();
        let units = |offset: &serde_json::Value| offset.as_f64().unwrap() / self.unit as f64;
        let spans: Vec<_> = spans
            .map(|span| format!("{}-{}", units(&span[0]), units(&span[1])))
            .collect();
        spans.join(",")
    }
}
