//! The file that lists titles with their audiences, and the plan that follows from it.

use std::collections::HashSet;
use std::path::Path;

use mocha_cache::policies::{LayerPlanner, PricedLayer, PricedTitle};

use crate::error::{Cause, require};
use crate::lists::path_list::{self, Listed, parse_time};
use crate::{FileError, Settings, StartError};

const MAX_TITLES: usize = 100_000;

/// A title of which the plan holds something.
#[derive(Debug)]
pub(crate) struct Planned {
    pub(crate) listed: Listed,
    /// `u8::MAX` if it is all that are listed, since the stream may have more.
    pub(super) layers: u8,
    /// Set if only its peaks are kept.
    pub(super) peaks: Option<Peaks>,
}

/// What the plan of peaks needs to know, once it has the titles' sizes.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "research"), expect(dead_code))]
pub(super) struct Peaks {
    /// The title's mean number of viewers at a time.
    pub(super) viewers: f64,
    /// The room for all titles.
    pub(super) space: u64,
}

/// What [`Settings::preload`] asks for.
pub(crate) fn plan(settings: &Settings) -> Result<Vec<Planned>, StartError> {
    let Some(file) = &settings.preload else {
        return Ok(Vec::new());
    };
    let share = settings.preload_share;
    if !(share > 0.0 && share <= 1.0) {
        return Err(StartError::PreloadShare(share));
    }
    let space = (settings.capacity as f64 * share) as u64;
    plan_from(file, settings, space)
        .map_err(|cause| FileError::new("plan from", file, cause).into())
}

fn plan_from(file: &Path, settings: &Settings, space: u64) -> Result<Vec<Planned>, Cause> {
    let mut viewers = Vec::new();
    let (mut listed, mut titles, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
    path_list::read(file, |title, words| {
        let [duration, requests, layers @ ..] = words else {
            return Err("expected a path, a duration, requests an hour and layers".into());
        };
        let name = (title.host.clone(), title.path.clone());
        require!(seen.insert(name), "{:.80} is listed twice", title.path);
        require!(titles.len() < MAX_TITLES, "there are over 100,000 titles");
        let layers: Vec<_> = layers
            .iter()
            .map(|word| layer(word))
            .collect::<Result<_, _>>()?;
        listed.push((title, layers.len()));
        let (duration, requests) = (parse_time(duration)?, number(requests)? / 3600.0);
        titles.push(PricedTitle::new(duration, requests, layers)?);
        viewers.push(requests * duration.as_secs_f64());
        Ok(())
    })?;
    if settings.preload_peaks {
        require!(
            cfg!(feature = "research"),
            "keeping peaks needs the feature research"
        );
        let planned = listed
            .into_iter()
            .zip(viewers)
            .map(|((listed, _), viewers)| Planned {
                listed,
                layers: 0,
                peaks: Some(Peaks { viewers, space }),
            });
        return Ok(planned.collect());
    }
    let plan = LayerPlanner::new(titles, settings.preload_link)?.best(space);
    let held = listed
        .into_iter()
        .zip(plan.layers)
        .filter(|(_, layers)| *layers > 0);
    let planned = held.map(|((listed, all), layers)| Planned {
        listed,
        layers: if usize::from(layers) == all {
            u8::MAX
        } else {
            layers
        },
        peaks: None,
    });
    let planned: Vec<_> = planned.collect();
    tracing::info!(
        titles = planned.len(),
        bytes = plan.bytes,
        "planned what to preload"
    );
    Ok(planned)
}

/// `KBITS[:SHARE[:REVENUE]]`, where the last two are 1 if left out.
fn layer(word: &str) -> Result<PricedLayer, Cause> {
    let mut fields = word.splitn(3, ':').map(number);
    let mut next = || fields.next().unwrap_or(Ok(1.0));
    Ok(PricedLayer::new(
        (next()? * 125.0).round() as u64,
        next()?,
        next()?,
    ))
}

fn number(text: &str) -> Result<f64, Cause> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| format!("\"{text:.40}\" is not a number").into())
}
