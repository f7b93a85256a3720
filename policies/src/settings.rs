//! Parameters after a policy's name, as in `mocha:window=2h:low=0.9`.

use crate::InvalidPolicy;

/// The `key=value` pairs, joined by colons.
pub(crate) struct Settings<'a>(pub(crate) &'a str);

impl Settings<'_> {
    pub(crate) fn allow(&self, keys: &[&str], listed: &'static str) -> Result<(), InvalidPolicy> {
        self.0.split(':').try_for_each(|setting| {
            let (key, _) = setting.split_once('=').ok_or_else(|| {
                InvalidPolicy::new(
                    "a setting",
                    "written as key=value",
                    format_args!("{setting:?}"),
                )
            })?;
            InvalidPolicy::check(
                keys.contains(&key),
                "a key",
                listed,
                format_args!("{key:?}"),
            )
        })
    }

    pub(crate) fn get<T>(
        &self,
        key: &'static str,
        expected: &'static str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, InvalidPolicy> {
        let text = self
            .0
            .rsplit(':')
            .find_map(|setting| setting.strip_prefix(key)?.strip_prefix('='));
        let invalid = |text| InvalidPolicy::new(key, expected, format_args!("{text:?}"));
        text.map(|text| parse(text).ok_or_else(|| invalid(text)))
            .transpose()
    }

    pub(crate) fn number(&self, key: &'static str) -> Result<Option<f64>, InvalidPolicy> {
        self.get(key, "a number", |text| text.parse().ok())
    }

    pub(crate) fn shares(&self, (trial, ghosts): (f64, f64)) -> Result<(f64, f64), InvalidPolicy> {
        self.allow(&["trial", "ghosts"], "trial or ghosts")?;
        Ok((
            self.number("trial")?.unwrap_or(trial),
            self.number("ghosts")?.unwrap_or(ghosts),
        ))
    }
}
