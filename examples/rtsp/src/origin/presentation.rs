//! A movie as the server reads it: frame by frame for stock players, chunk by chunk for peers.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use mocha_rtp_model::{Frame, Group, LayerChunk, LayerSpan, Wanted};
use tokio::task::{JoinHandle, spawn_blocking};

use super::description::describe;
use super::movie::Movie;
use crate::extension::{Layout, TrackLayout};
use crate::server::{Chunks, Playback, Presentation, Refusal, Selection, TrackFormat, lead_track};
use crate::wire::Sdp;

/// A movie that a player has opened.
#[derive(Debug)]
pub struct MoviePresentation {
    movie: Arc<Movie>,
    sdp: Sdp,
    formats: Vec<TrackFormat>,
    utilities: Option<Vec<f64>>,
}

impl MoviePresentation {
    /// `utilities` has a value for each layer of the first track. Without it they are worth alike.
    pub fn new(movie: Arc<Movie>, utilities: Option<Vec<f64>>) -> Self {
        let sdp = describe(&movie);
        Self {
            formats: sdp.media.iter().filter_map(TrackFormat::of).collect(),
            movie,
            sdp,
            utilities,
        }
    }
}

impl Presentation for MoviePresentation {
    type Playback = MoviePlayback;

    fn sdp(&self) -> &Sdp {
        &self.sdp
    }

    fn formats(&self) -> &[TrackFormat] {
        &self.formats
    }

    fn duration(&self) -> Option<Duration> {
        Some(self.movie.duration())
    }

    fn play(&mut self, selected: &[Selection], from: Duration) -> Result<MoviePlayback, Refusal> {
        let lead = lead_track(
            selected
                .iter()
                .map(|selection| self.formats[selection.track]),
        );
        let lead = &self.movie.tracks[selected[lead].track];
        let entry = lead.entry_at(lead.clock.ticks(from).unsigned_abs());
        let start = lead.clock.time(lead.span(entry).start.cast_signed());
        let cursor = |selection: &Selection| {
            let track = &self.movie.tracks[selection.track];
            let from = track.clock.ticks(start);
            let group = track.entry_at(from.unsigned_abs());
            Cursor {
                skip_before: if from == 0 || track.is_video() {
                    i64::MIN
                } else {
                    from
                },
                frames: VecDeque::new(),
                next: Some(Reading::start(&self.movie, selection.track, group)),
            }
        };
        Ok(MoviePlayback {
            movie: self.movie.clone(),
            cursors: selected.iter().map(cursor).collect(),
        })
    }

    fn layers(&self) -> Option<(Layout, Box<dyn Chunks>)> {
        let tracks = self.movie.tracks.iter().enumerate().map(|(index, track)| {
            let given = self.utilities.clone().filter(|_| index == 0);
            let coded = given.unwrap_or_else(|| vec![1.0; track.layers.into()]);
            let sliced = track.slices.as_ref().map(|slices| {
                slices
                    .utilities(&coded)
                    .unwrap_or_else(|| vec![1.0; slices.count() + 1])
            });
            TrackLayout {
                length: track.length,
                utilities: sliced.unwrap_or(coded),
            }
        });
        let layout = Layout {
            version: self.movie.version(),
            tracks: tracks.collect(),
        };
        let chunks = MovieChunks {
            movie: self.movie.clone(),
            reading: None,
            last: None,
        };
        Some((layout, Box::new(chunks)))
    }
}

/// A group that is being read from the file, off the server's threads.
#[derive(Debug)]
struct Reading {
    track: usize,
    group: usize,
    task: JoinHandle<anyhow::Result<Group>>,
}

impl Reading {
    fn start(movie: &Arc<Movie>, track: usize, group: usize) -> Self {
        let movie = movie.clone();
        let task = spawn_blocking(move || movie.tracks[track].read_group(group, &movie.data));
        Self { track, group, task }
    }

    /// Ready once only.
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Group, Refusal>> {
        let read = ready!(Pin::new(&mut self.task).poll(cx)).unwrap_or_else(|e| Err(e.into()));
        Poll::Ready(read.map_err(|error| Refusal::new(500, format!("{error:#}"))))
    }
}

impl Drop for Reading {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The frames of a movie from one starting point. It holds two groups of each track.
#[derive(Debug)]
pub struct MoviePlayback {
    movie: Arc<Movie>,
    cursors: Vec<Cursor>,
}

#[derive(Debug)]
struct Cursor {
    skip_before: i64,
    frames: VecDeque<Frame>,
    next: Option<Reading>,
}

impl Playback for MoviePlayback {
    fn poll_frame(
        &mut self,
        slot: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        let cursor = &mut self.cursors[slot];
        while let Some(reading) = cursor.next.as_mut().filter(|_| cursor.frames.is_empty()) {
            let read = ready!(reading.poll(cx));
            let (track, next) = (reading.track, reading.group + 1);
            let more = read.is_ok() && next < self.movie.tracks[track].group_count();
            cursor.next = more.then(|| Reading::start(&self.movie, track, next));
            cursor.frames = read?.frames.into();
            cursor
                .frames
                .retain(|frame| frame.time >= cursor.skip_before);
        }
        Poll::Ready(Ok(cursor.frames.pop_front()))
    }
}

struct MovieChunks {
    movie: Arc<Movie>,
    reading: Option<Reading>,
    /// The last group read, with its track, number and digest, since its next layer often follows.
    last: Option<((usize, usize), Group, u64)>,
}

impl Chunks for MovieChunks {
    fn poll_chunk(
        &mut self,
        wanted: Wanted,
        cx: &mut Context<'_>,
    ) -> Poll<Result<LayerChunk, Refusal>> {
        let track = &self.movie.tracks[usize::from(wanted.track)];
        let id = (usize::from(wanted.track), track.group_at(wanted.position));
        let (_, group, digest) = match &mut self.last {
            Some(last) if last.0 == id => last,
            last => {
                self.reading
                    .take_if(|reading| (reading.track, reading.group) != id);
                let start = || Reading::start(&self.movie, id.0, id.1);
                let read = ready!(self.reading.get_or_insert_with(start).poll(cx));
                self.reading = None;
                let group = read?;
                let digest = group.digest(track.format.codec());
                last.insert((id, group, digest))
            }
        };
        let stored = group.encode(wanted.layer, *digest);
        Poll::Ready(Ok(LayerChunk {
            place: LayerSpan {
                track: wanted.track,
                layer: wanted.layer,
                span: track.span(id.1),
            },
            stored: stored.ok_or_else(|| Refusal::new(500, "a group's times are too far apart"))?,
        }))
    }
}
