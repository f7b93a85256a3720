//! The names of the research schemes, and their settings.

use std::time::Duration;

use bytesize::ByteSize;

use super::lanes::WINDOW;
use super::{
    FrequencyOverDistance, Intervals, LayerPopularity, LazySegments, Lrv, Prefixes, QualityPerByte,
    ResourceBased, SharedStreams, Staging, TwoPart,
};
use crate::names::{Row, boxed};
use crate::settings::Settings;
use crate::{InvalidPolicy, Policy, by_name};

#[rustfmt::skip]
pub(crate) const POLICIES: &[Row] = &[
    ("mocha", "The end of the least played layer goes first", boxed::<LayerPopularity>),
    ("lrlfu", "Prefixes and later segments apart, by requests over idle time", || Box::new(TwoPart::with(TwoPart::lrlfu()))),
    ("lru-i", "Prefixes and later segments apart, by idle time and distance from the start", || Box::new(TwoPart::with(TwoPart::lru_i()))),
    ("interval", "What one viewer has played, for the next behind it; shortest intervals first", boxed::<Intervals>),
    ("srb", "Shared running buffers: only what viewers close together need", || Box::new(Intervals::with_gap(Intervals::GAP))),
    ("rbc", "Intervals, runs or whole titles, within limits on space and disk bandwidth", boxed::<ResourceBased>),
    ("prefix", "A prefix as long as the origin's delay, and the default policy for the rest", || Box::new(Prefixes::with(Prefixes::builder()))),
    ("hotspots", "As prefix, and the segments that the provider marks", || Box::new(Prefixes::with(Prefixes::with_hotspots()))),
    ("lazy", "Whole titles, cut at their mean watched length when they must give up room", boxed::<LazySegments>),
    ("exponential", "Segments by frequency over distance from the start", boxed::<FrequencyOverDistance>),
    ("staging", "The chunks above a cut-off rate, to lower the peak that the origin must send", boxed::<Staging>),
    ("fgs", "The layer or slice that loses the least quality per byte goes first", boxed::<QualityPerByte>),
    ("batching", "The best prefix of each title; viewers who come within it share one fetch of the rest", || Box::new(SharedStreams::with_defaults(false))),
    ("patching", "As batching, and later viewers fetch only what they have missed", || Box::new(SharedStreams::with_defaults(true))),
    ("lrv", "Lowest relative value: the least likely to be read again goes first", boxed::<Lrv>),
];

/// Makes the scheme `name` from its settings. `None` if no scheme of that name takes any.
pub(crate) fn tuned(
    name: &str,
    settings: &Settings<'_>,
) -> Result<Option<Box<dyn Policy>>, InvalidPolicy> {
    Ok(Some(match name {
        "mocha" => {
            settings.allow(&["window", "low", "high"], "window, low or high")?;
            let high = settings.number("high")?.unwrap_or(1.0);
            let low = settings.number("low")?.unwrap_or(high);
            let mut builder = LayerPopularity::builder().water_marks(low, high);
            if let Some(window) = settings.time("window")? {
                builder = builder.window(window);
            }
            Box::new(builder.build()?)
        }
        "lrlfu" | "lru-i" => {
            settings.allow(&["prefix", "share", "lending"], "prefix, share or lending")?;
            let mut builder = if name == "lrlfu" {
                TwoPart::lrlfu()
            } else {
                TwoPart::lru_i()
            };
            if let Some(prefix) = settings.time("prefix")? {
                builder = builder.prefix(prefix);
            }
            if let Some(share) = settings.number("share")? {
                builder = builder.prefix_share(share);
            }
            if let Some(lending) =
                settings.get("lending", "true or false", |text| text.parse().ok())?
            {
                builder = builder.lending(lending);
            }
            Box::new(builder.build()?)
        }
        "srb" => {
            settings.allow(&["gap"], "gap")?;
            let gap = settings.time("gap")?.unwrap_or(Intervals::GAP);
            Box::new(Intervals::running_buffers(gap)?)
        }
        "rbc" => {
            let (bandwidth, window) = settings.disk(ResourceBased::DEFAULTS)?;
            Box::new(ResourceBased::new(bandwidth, window)?)
        }
        "staging" => {
            let (bandwidth, window) = settings.disk((u64::MAX, WINDOW))?;
            Box::new(Staging::new(bandwidth, window)?)
        }
        "prefix" | "hotspots" => Box::new(settings.prefixes(name == "hotspots")?),
        "lazy" => Box::new(LazySegments::new(settings.window()?)?),
        "exponential" => Box::new(FrequencyOverDistance::new(settings.window()?)?),
        "fgs" => Box::new(QualityPerByte::new(settings.window()?)?),
        "batching" | "patching" => {
            settings.allow(&["share", "window"], "share or window")?;
            let share = settings.number("share")?.unwrap_or(SharedStreams::SHARE);
            let window = settings.time("window")?.unwrap_or(WINDOW);
            Box::new(match name {
                "batching" => SharedStreams::batching(share, window)?,
                _ => SharedStreams::patching(share, window)?,
            })
        }
        _ => return Ok(None),
    }))
}

impl Settings<'_> {
    fn time(&self, key: &'static str) -> Result<Option<Duration>, InvalidPolicy> {
        self.get(key, "a time such as 90s or 2h", |text| {
            humantime::parse_duration(text).ok()
        })
    }

    fn size(&self, key: &'static str) -> Result<Option<u64>, InvalidPolicy> {
        self.get(key, "a size such as 200MB or 64MiB", |text| {
            text.parse().ok().map(|ByteSize(bytes)| bytes)
        })
    }

    fn window(&self) -> Result<Duration, InvalidPolicy> {
        self.allow(&["window"], "window")?;
        Ok(self.time("window")?.unwrap_or(WINDOW))
    }

    fn disk(&self, (bandwidth, window): (u64, Duration)) -> Result<(u64, Duration), InvalidPolicy> {
        self.allow(&["bandwidth", "window"], "bandwidth or window")?;
        Ok((
            self.size("bandwidth")?.unwrap_or(bandwidth),
            self.time("window")?.unwrap_or(window),
        ))
    }

    fn prefixes(&self, hotspots: bool) -> Result<Prefixes, InvalidPolicy> {
        let keys = ["start-up", "delay", "share", "window", "rest"];
        self.allow(&keys, "start-up, delay, share, window or rest")?;
        let mut builder = if hotspots {
            Prefixes::with_hotspots()
        } else {
            Prefixes::builder()
        };
        if let Some(share) = self.number("share")? {
            builder = builder.share(share);
        }
        if let Some(rest) = self.get("rest", "a policy's name", |name| by_name(name).ok())? {
            builder = builder.rest(rest);
        }
        builder
            .start_up(self.time("start-up")?.unwrap_or_default())
            .least_delay(self.time("delay")?.unwrap_or_default())
            .window(self.time("window")?.unwrap_or(WINDOW))
            .build()
    }
}
