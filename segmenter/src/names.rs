//! Selecting a segmenter by name.

use crate::{FixedWithPrefix, Pyramid, Segmenter, Uniform};

/// A name, what it stands for, and how to make the segmenter with its defaults.
type Row = (&'static str, &'static str, fn() -> Box<dyn Segmenter>);

fn boxed<S: Segmenter + Default + 'static>() -> Box<dyn Segmenter> {
    Box::new(S::default())
}

/// The first row is the default.
#[rustfmt::skip]
const SEGMENTERS: &[Row] = &[
    ("pyramid", "A prefix, then segments that grow by a factor", boxed::<Pyramid>),
    ("fixed", "A prefix, then long segments of one length", boxed::<FixedWithPrefix>),
    ("uniform", "One length throughout", boxed::<Uniform>),
    #[cfg(feature = "research")]
    ("lazy", "No cut at first, then the mean length that viewers watched", boxed::<crate::Lazy>),
    #[cfg(feature = "research")]
    ("silo", "Growing segments for a cluster", boxed::<crate::Silo>),
];

/// The segmenter of this name, with its default parameters. Case does not matter.
///
/// # Errors
///
/// If the name is not among [`names`].
pub fn by_name(name: &str) -> Result<Box<dyn Segmenter>, UnknownSegmenter> {
    let mut rows = SEGMENTERS.iter();
    let row = rows.find(|row| row.0.eq_ignore_ascii_case(name));
    row.map(|(_, _, make)| make())
        .ok_or_else(|| UnknownSegmenter(name.to_owned()))
}

/// Every name that [`by_name`] takes, with a description in one line. The default comes first.
pub fn names() -> impl Iterator<Item = (&'static str, &'static str)> {
    SEGMENTERS.iter().map(|&(name, about, _)| (name, about))
}

/// A name that no segmenter has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown segmenter {:?}; choose from {}", .0, listed())]
pub struct UnknownSegmenter(String);

fn listed() -> String {
    let names: Vec<_> = names().map(|(name, _)| name).collect();
    names.join(", ")
}
