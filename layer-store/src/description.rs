//! The shape of a stream: its version, tracks and layers.

use std::ops::Range;

use bytes::Bytes;

use crate::InsertError;
use crate::Shape;

/// What is known of a stream apart from its chunks.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Description {
    /// Tells this content from other content under the same key, as an ETag does. Chunks of
    /// different versions never mix.
    pub version: Bytes,
    /// The tracks, numbered from 0.
    pub tracks: Vec<Track>,
    /// Whatever the host needs to serve the stream without its origin, such as SDP or headers.
    pub meta: Bytes,
}

impl Description {
    /// The most tracks in a stream.
    pub const MAX_TRACKS: usize = 256;
    /// The most layers in a track.
    pub const MAX_LAYERS: usize = 32;
    /// The most bytes of version and meta together.
    pub const MAX_META_BYTES: usize = 1 << 20;

    /// A stream without meta.
    pub fn new(version: impl Into<Bytes>, tracks: Vec<Track>) -> Self {
        Self {
            version: version.into(),
            tracks,
            meta: Bytes::new(),
        }
    }

    /// Sets the host's own data.
    #[must_use]
    pub fn with_meta(self, meta: impl Into<Bytes>) -> Self {
        Self {
            meta: meta.into(),
            ..self
        }
    }

    /// Track number `track`, if there is one.
    pub fn track(&self, track: u16) -> Option<&Track> {
        self.tracks.get(usize::from(track))
    }

    /// Whether chunks held under `earlier` stay valid: the version is the same, and tracks have
    /// at most grown in number, length or layers. A live track may have become a recording.
    pub fn continues(&self, earlier: &Self) -> bool {
        self.version == earlier.version
            && self.tracks.len() >= earlier.tracks.len()
            && self.tracks.iter().zip(&earlier.tracks).all(|(new, old)| {
                new.axis == old.axis
                    && (new.axis == Axis::Bytes || new.units_per_second == old.units_per_second)
                    && (new.length >= old.length || old.live.is_some())
                    && new.source == old.source
                    && new.layers() >= old.layers()
            })
    }

    /// Checks the limits and the tracks' parameters.
    ///
    /// # Errors
    ///
    /// With the first value that is impossible or past a limit.
    pub fn validate(&self) -> Result<(), DescriptionError> {
        if self.tracks.len() > Self::MAX_TRACKS {
            return Err(DescriptionError::TooManyTracks(self.tracks.len()));
        }
        let meta_bytes = self.version.len() + self.meta.len();
        if meta_bytes > Self::MAX_META_BYTES {
            return Err(DescriptionError::MetaTooLarge(meta_bytes));
        }
        let flaw = |track: &Track| track.flaw().or_else(|| self.flaw_of_source(track));
        match self
            .tracks
            .iter()
            .enumerate()
            .find_map(|(number, track)| Some((number, flaw(track)?)))
        {
            Some((track, flaw)) => Err(DescriptionError::Track { track, flaw }),
            None => Ok(()),
        }
    }

    /// Checks that a chunk of `bytes` bytes could cover `span` of a layer.
    ///
    /// # Errors
    ///
    /// If there is no such layer, or the span or size does not fit the track.
    pub fn check(
        &self,
        track: u16,
        layer: u8,
        span: Range<u64>,
        bytes: u64,
    ) -> Result<(), InsertError> {
        Shape::check(
            self.track(track).map(Shape::of),
            (track, layer),
            span,
            bytes,
        )
    }

    fn flaw_of_source(&self, track: &Track) -> Option<&'static str> {
        match self.track(track.source?) {
            None => Some("its source is no track of the stream"),
            Some(source) if source.source.is_some() => Some("its source is derived itself"),
            Some(source) if source.axis != track.axis => Some("its source has another axis"),
            Some(_) => None,
        }
    }
}

/// One thing that a viewer plays: audio, video, a rendition, or the bytes of a file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Track {
    /// What positions count.
    pub axis: Axis,
    /// Where the track starts: 0, but for the recording of a broadcast.
    pub start: u64,
    /// Where the track ends. A live track has `u64::MAX`.
    pub length: u64,
    /// Units played per second: the clock rate, or an estimate on an axis of bytes.
    pub units_per_second: u64,
    /// What each layer adds to the quality, base first. There is one entry per layer.
    pub utilities: Vec<f64>,
    /// How the origin is asked for parts of the track.
    pub fetching: Fetching,
    /// Whether small neighbouring chunks may be joined into one.
    pub consolidates: bool,
    /// Whether what is missing can be asked for. It cannot if the track is [pushed](Live::pushed).
    pub is_fetched: bool,
    /// Set while the track is being broadcast.
    pub live: Option<Live>,
    /// The track that this one is [made from](Self::derived_from).
    pub source: Option<u16>,
    /// When its bytes play, if the host has read that from the file.
    pub timing: Option<crate::Timing>,
}

/// How a [live](Track::live) track is filled, and how much of it viewers can go back to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Live {
    pub(crate) keep: u64,
    pub(crate) is_fetched: bool,
}

impl Live {
    /// The host is asked for what is missing behind the edge. It may push as well.
    pub fn fetched() -> Self {
        Self {
            keep: u64::MAX,
            is_fetched: true,
        }
    }

    /// The host is never asked. What is missing behind the edge is a gap.
    pub fn pushed() -> Self {
        Self {
            is_fetched: false,
            ..Self::fetched()
        }
    }

    /// Has the start follow `units` behind the edge. By default only the host moves it.
    #[must_use]
    pub fn keeping(self, units: u64) -> Self {
        Self {
            keep: units,
            ..self
        }
    }

    /// The most units between the start and the edge.
    pub fn kept_units(self) -> u64 {
        self.keep
    }
}

impl Track {
    /// `length` ticks of media in cumulative layers of equal utility, fetched as ordered lists.
    pub fn timed(length: u64, ticks_per_second: u64, layers: u8) -> Self {
        Self {
            axis: Axis::Time,
            start: 0,
            length,
            units_per_second: ticks_per_second,
            utilities: vec![1.0; layers.into()],
            fetching: Fetching::Ordered {
                grain: ticks_per_second,
            },
            consolidates: true,
            is_fetched: true,
            live: None,
            source: None,
            timing: None,
        }
    }

    /// A file of `length` bytes in one layer. It is taken to play at 512 KiB a second, and fetched
    /// in multiples of 1 MiB within runs of 4 MiB.
    pub fn bytes(length: u64) -> Self {
        Self {
            axis: Axis::Bytes,
            fetching: Fetching::Ranges {
                grain: 1 << 20,
                run: 4 << 20,
            },
            ..Self::timed(length, 512 << 10, 1)
        }
    }

    /// Makes the track a broadcast: a window whose start and edge both move, anywhere on the axis.
    #[must_use]
    pub fn live(self, live: Live) -> Self {
        Self {
            start: 0,
            length: u64::MAX,
            is_fetched: live.is_fetched,
            live: Some(live),
            ..self
        }
    }

    /// Says that the host makes this track from track `source` of the same stream, as by
    /// transcoding. A position means the same moment in both.
    #[must_use]
    pub fn derived_from(self, source: u16) -> Self {
        Self {
            source: Some(source),
            ..self
        }
    }

    /// Sets the layers and what each adds, such as its PSNR gain. A typical layer counts 1.
    #[must_use]
    pub fn with_utilities(self, utilities: Vec<f64>) -> Self {
        Self { utilities, ..self }
    }

    /// Sets the units played per second.
    #[must_use]
    pub fn with_units_per_second(self, units_per_second: u64) -> Self {
        Self {
            units_per_second,
            ..self
        }
    }

    /// Says when the bytes of a file play, and so its mean rate.
    #[must_use]
    pub fn with_timing(self, timing: crate::Timing) -> Self {
        Self {
            units_per_second: timing.bytes_per_second(),
            timing: Some(timing),
            ..self
        }
    }

    /// Sets how the origin is asked.
    #[must_use]
    pub fn with_fetching(self, fetching: Fetching) -> Self {
        Self { fetching, ..self }
    }

    /// Keeps each chunk as it was inserted, for payloads that mean nothing once joined.
    #[must_use]
    pub fn without_consolidation(self) -> Self {
        Self {
            consolidates: false,
            ..self
        }
    }

    /// The number of layers.
    pub fn layers(&self) -> u8 {
        self.utilities.len().try_into().unwrap_or(u8::MAX)
    }

    fn flaw(&self) -> Option<&'static str> {
        if !(1..=Description::MAX_LAYERS).contains(&self.utilities.len()) {
            Some("it needs 1 to 32 layers")
        } else if self
            .utilities
            .iter()
            .any(|utility| !utility.is_finite() || *utility < 0.0)
        {
            Some("a utility is negative or not a number")
        } else if self.start > self.length {
            Some("it starts after its end")
        } else if self.units_per_second == 0 {
            Some("it plays zero units a second")
        } else if self.fetching.grain() == 0
            || matches!(self.fetching, Fetching::Ranges { run: 0, .. })
        {
            Some("its fetches have a grain or run of zero")
        } else {
            None
        }
    }
}

/// What a track's positions count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Axis {
    /// Ticks of a media clock. A chunk can have any size, and cannot be cut.
    Time,
    /// Byte offsets. A chunk has as many bytes as its span, and can be cut anywhere.
    Bytes,
}

/// How an origin takes requests. A request ends on a multiple of `grain`, to avoid tiny ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fetching {
    /// One span of one layer per request, as with HTTP ranges.
    Ranges {
        /// The multiple on which a request ends.
        grain: u64,
        /// No request crosses a multiple of this.
        run: u64,
    },
    /// One list of spans and layers in order of priority, which replaces the viewer's last list.
    Ordered {
        /// The multiple on which each span ends.
        grain: u64,
    },
}

impl Fetching {
    /// The multiple on which requests end.
    pub fn grain(self) -> u64 {
        match self {
            Self::Ranges { grain, .. } | Self::Ordered { grain } => grain,
        }
    }
}

/// Why a stream cannot be opened.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DescriptionError {
    /// There are more than [`Description::MAX_TRACKS`].
    #[error("the stream has {0} tracks; the limit is {max}", max = Description::MAX_TRACKS)]
    TooManyTracks(usize),
    /// Version and meta have more than [`Description::MAX_META_BYTES`].
    #[error("the stream has {0} bytes of metadata; the limit is {max}", max = Description::MAX_META_BYTES)]
    MetaTooLarge(usize),
    /// A track has an impossible parameter.
    #[error("track {track} is impossible: {flaw}")]
    Track {
        /// The track's number.
        track: usize,
        /// What is wrong with it.
        flaw: &'static str,
    },
}
