//! Selecting a policy by name.

#[cfg(feature = "research")]
use crate::research::names as research;
use crate::settings::Settings;
use crate::{InvalidPolicy, Policy, Ranked, S3Fifo, TwoQ};

/// A name, what it stands for, and how to make the policy with its defaults.
pub(crate) type Row = (&'static str, &'static str, fn() -> Box<dyn Policy>);

pub(crate) fn boxed<P: Policy + Default + 'static>() -> Box<dyn Policy> {
    Box::new(P::default())
}

/// The first row is the default.
#[rustfmt::skip]
const POLICIES: &[Row] = &[
    ("demand", "What is most likely to be asked for soon, from popularity, drop-off and the viewers now playing", boxed::<crate::Demand>),
    ("lru", "Least recently used", boxed::<crate::Lru>),
    ("fifo", "First in, first out", boxed::<crate::Fifo>),
    ("lfu", "Least frequently used", || Box::new(Ranked::lfu())),
    ("lru-k", "The oldest request before last goes first", || Box::new(Ranked::lru_2())),
    ("2q", "A trial queue in front of an LRU", boxed::<crate::TwoQ>),
    ("size", "The largest chunk goes first", || Box::new(Ranked::size())),
    ("llf", "Lowest latency first", || Box::new(Ranked::lowest_latency_first())),
    ("gd", "Greedy Dual: cost, with ageing", || Box::new(Ranked::gd())),
    ("gds", "Greedy Dual Size: cost per byte, with ageing", || Box::new(Ranked::gds())),
    ("gdsf", "Greedy Dual Size Frequency: requests times cost per byte, with ageing", || Box::new(Ranked::gdsf())),
    ("sieve", "A queue whose hand spares what was read", boxed::<crate::Sieve>),
    ("s3-fifo", "A small trial queue in front of a queue with second chances", boxed::<crate::S3Fifo>),
];

/// The policies that are built in.
fn rows() -> impl Iterator<Item = &'static Row> {
    let rows = POLICIES.iter();
    #[cfg(feature = "research")]
    let rows = rows.chain(research::POLICIES);
    rows
}

/// Makes the policy `name` from the settings that followed it.
fn tuned(name: &str, settings: &Settings<'_>) -> Result<Box<dyn Policy>, InvalidPolicy> {
    #[cfg(feature = "research")]
    if let Some(policy) = research::tuned(name, settings)? {
        return Ok(policy);
    }
    Ok(match name {
        "lru-k" => {
            settings.allow(&["k"], "k")?;
            let k = settings.get("k", "a whole number", |text| text.parse().ok())?;
            Box::new(Ranked::lru_k(k.unwrap_or(2))?)
        }
        "2q" => {
            let (trial, ghosts) = settings.shares(TwoQ::SHARES)?;
            Box::new(TwoQ::with_shares(trial, ghosts)?)
        }
        "s3-fifo" => {
            let (trial, ghosts) = settings.shares(S3Fifo::SHARES)?;
            Box::new(S3Fifo::with_shares(trial, ghosts)?)
        }
        _ => {
            return Err(InvalidPolicy::new(
                "the settings",
                "empty for this policy",
                settings.0,
            ));
        }
    })
}

/// The policy of this name. Case does not matter. The research schemes need the feature `research`.
///
/// Settings may follow the name, as in `mocha:window=2h:high=0.95`:
///
/// | Policy | Keys |
/// |---|---|
/// | `mocha` | `window`, `low`, `high` |
/// | `lrlfu`, `lru-i` | `prefix`, `share`, `lending` |
/// | `srb` | `gap` |
/// | `rbc`, `staging` | `bandwidth` (bytes a second, as `200MB`), `window` |
/// | `prefix`, `hotspots` | `start-up`, `delay`, `share`, `window`, `rest` (a policy's name) |
/// | `lazy`, `exponential`, `fgs` | `window` |
/// | `batching`, `patching` | `share`, `window` |
/// | `lru-k` | `k` |
/// | `2q`, `s3-fifo` | `trial`, `ghosts` |
///
/// # Errors
///
/// If the name is not among [`names`], or the policy cannot take the settings.
pub fn by_name(name: &str) -> Result<Box<dyn Policy>, UnknownPolicy> {
    let lower = name.to_ascii_lowercase();
    let (base, settings) = lower.split_once(':').unwrap_or((&lower, ""));
    let Some((_, _, make)) = rows().find(|row| row.0 == base) else {
        return Err(UnknownPolicy(Cause::Name(name.to_owned())));
    };
    if settings.is_empty() {
        return Ok(make());
    }
    tuned(base, &Settings(settings))
        .map_err(|cause| UnknownPolicy(Cause::Settings(name.to_owned(), cause)))
}

/// Every name that [`by_name`] takes, with a description in one line. The default comes first.
pub fn names() -> impl Iterator<Item = (&'static str, &'static str)> {
    rows().map(|&(name, about, _)| (name, about))
}

/// The policy to use when there is no reason to pick another.
pub fn default_policy() -> Box<dyn Policy> {
    POLICIES[0].2()
}

/// A name that no policy has, or settings that the policy cannot take.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(transparent)]
pub struct UnknownPolicy(Cause);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Cause {
    #[error("unknown policy {:?}; choose from {}", .0, listed())]
    Name(String),
    #[error("policy {0:?}: {1}")]
    Settings(String, InvalidPolicy),
}

fn listed() -> String {
    let names: Vec<_> = names().map(|(name, _)| name).collect();
    names.join(", ")
}
