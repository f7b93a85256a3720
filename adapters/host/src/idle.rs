//! Settings that others leave without effect.

use mocha_cache::policies;

use crate::Settings;

impl Settings {
    /// A line for each setting that differs from its default and has no effect, in terms of flags.
    /// A [`Host`](crate::Host) logs them as warnings when it opens.
    pub fn without_effect(&self) -> Vec<String> {
        let defaults = Self::new(self.capacity);
        let mut lines = Vec::new();
        let mut note = |is_idle: bool, flag: &str, reason: &str| {
            lines.extend(is_idle.then(|| format!("--{flag} has no effect: {reason}")));
        };
        let segmenter = self.segmenter.to_ascii_lowercase();
        let ignores_segments =
            policies::by_name(&self.policy).is_ok_and(|policy| !policy.uses_segments());
        let reason = format!(
            "the policy {} looks at no segments, unlike lrlfu, lru-i and exponential",
            self.policy
        );
        // `silo` also names the runs for a load balancer.
        note(
            ignores_segments
                && (self.names_segmenter || segmenter != defaults.segmenter)
                && segmenter != "silo",
            "segmenter",
            &reason,
        );

        let has_no_window = match (self.work_ahead, self.prefetch_window.is_zero()) {
            (Some(_), _) => Some("--work-ahead takes the window's place"),
            (None, true) => Some("--prefetch-window is 0"),
            (None, false) => None,
        };
        if let Some(reason) = has_no_window {
            note(
                self.prefetch_ahead != defaults.prefetch_ahead,
                "prefetch-ahead",
                reason,
            );
            note(
                self.prefetch_period != defaults.prefetch_period,
                "prefetch-period",
                reason,
            );
            note(
                self.work_ahead.is_some() && self.prefetch_window != defaults.prefetch_window,
                "prefetch-window",
                reason,
            );
        }
        note(
            self.work_ahead.is_none() && self.work_ahead_pace != defaults.work_ahead_pace,
            "work-ahead-pace",
            "it needs --work-ahead",
        );
        note(
            self.dirs.is_empty() && self.memory != defaults.memory,
            "memory",
            "it needs --dir",
        );
        note(
            self.preload.is_none() && self.preload_peaks,
            "preload-peaks",
            "it needs --preload",
        );
        note(
            self.preload_peaks && self.preload_link != defaults.preload_link,
            "preload-link",
            "the plan of peaks knows no link",
        );
        let name = self.policy.split(':').next().unwrap_or_default();
        note(
            name.eq_ignore_ascii_case("hotspots") && self.hotspots.is_none(),
            "policy hotspots",
            "without --hotspots it is the policy prefix",
        );
        lines
    }
}
