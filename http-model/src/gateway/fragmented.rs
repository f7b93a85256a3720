//! Replaces the pictures in a segment of fragmented MP4.

use bytes::BufMut;

use super::h264::{self, Frame};
use super::segment::{Replacements, Times, Video};
use crate::mp4::fragments::{self, Fragment, Run, Sample};
use crate::mp4::init::{self, Init};

/// The flags of a sample that depends on no other, and of one that does and is no place to start.
const KEY_FLAGS: u32 = 0x0200_0000;
const OTHER_FLAGS: u32 = 0x0101_0000;
/// What each sample and each run add to a `moof`.
const SAMPLE_BYTES: usize = 16;
const RUN_BYTES: usize = 96;

#[derive(Debug)]
pub(super) struct Fragmented<'a> {
    init: Init<'a>,
    fragments: Vec<Fragment<'a>>,
}

impl<'a> Fragmented<'a> {
    pub(super) fn read(bytes: &'a [u8], init: Init<'a>) -> Option<Self> {
        let fragments = fragments::read(bytes, &init)?;
        Some(Self { init, fragments })
    }

    pub(super) fn video(&self) -> Option<Video> {
        let (mut times, mut other_bytes) = (Vec::new(), 0);
        for run in self.fragments.iter().flat_map(|fragment| &fragment.runs) {
            other_bytes += RUN_BYTES + SAMPLE_BYTES * run.samples.len();
            if run.track != self.init.video_id {
                other_bytes += run
                    .samples
                    .iter()
                    .map(|sample| sample.data.len())
                    .sum::<usize>();
                continue;
            }
            let mut decoded = i64::try_from(run.start)
                .ok()
                .filter(|&start| start < 1 << 62)?;
            for sample in &run.samples {
                let shown = decoded + i64::from(sample.delay);
                times.push(Times { decoded, shown });
                decoded += i64::from(sample.duration);
            }
        }
        Some(Video {
            size: self.init.size,
            ticks_per_second: self.init.timescale,
            times,
            other_bytes,
            packing: 1.0,
        })
    }

    /// A file that a decoder can read by itself. It has nothing but what was understood here.
    pub(super) fn with_init(&self) -> Vec<u8> {
        let mut out = init::file_type();
        out.put_slice(self.init.moov.whole);
        self.fragments
            .iter()
            .for_each(|fragment| fragment.write(&mut out));
        out
    }

    pub(super) fn replace(&self, replacements: Replacements<'_>) -> Vec<u8> {
        let with_data =
            |(frame, times): (Frame<'_>, Times)| (sample_data(&frame), frame.is_key(), times);
        let made: Vec<_> = replacements
            .into_iter()
            .map(|each| each.map(with_data))
            .collect();
        let (mut made, mut out) = (made.iter(), Vec::new());
        for mut fragment in self.fragments.clone() {
            for run in fragment
                .runs
                .iter_mut()
                .filter(|run| run.track == self.init.video_id)
            {
                run.description = None;
                for (old, new) in std::mem::take(&mut run.samples)
                    .into_iter()
                    .zip(made.by_ref())
                {
                    match new {
                        Some((data, is_key, times)) => run.samples.push(Sample {
                            duration: old.duration,
                            flags: if *is_key { KEY_FLAGS } else { OTHER_FLAGS },
                            delay: (times.shown - times.decoded) as i32,
                            data,
                        }),
                        None => skip(run, old.duration),
                    }
                }
            }
            fragment.write(&mut out);
        }
        out
    }
}

/// Lets `ticks` pass without a new frame.
fn skip(run: &mut Run<'_>, ticks: u32) {
    match run.samples.last_mut() {
        Some(last) => last.duration = last.duration.saturating_add(ticks),
        None => run.start += u64::from(ticks),
    }
}

fn sample_data(frame: &Frame<'_>) -> Vec<u8> {
    let mut data = Vec::new();
    for unit in frame
        .0
        .iter()
        .filter(|unit| h264::kind(unit) != h264::DELIMITER)
    {
        data.put_u32(unit.len() as u32);
        data.put_slice(unit);
    }
    data
}
