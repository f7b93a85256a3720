//! Writes what is played, on a thread of its own so that a slow pipe delays no acknowledgement.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use bytes::BufMut;
use mocha_rtp_model::{Entry, Frame, SampleFormat};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::decoder_setup::DecoderSetup;
use super::matroska::{self, Block};
use crate::wire::Media;

const QUEUED_WRITES: usize = 256;
const AAC_FRAME: i64 = 1024;

/// Where a stream is written.
#[derive(Clone, Debug)]
pub enum Destination {
    /// As Matroska.
    StandardOutput,
    /// As IVF if the name ends in `.ivf`, and otherwise as Matroska.
    File(PathBuf),
}

pub(super) struct Recording {
    tracks: Vec<DecoderSetup>,
    ivf: bool,
    writer: Option<Writer>,
}

type Writer = (mpsc::Sender<Vec<u8>>, JoinHandle<io::Result<()>>);

impl Recording {
    pub(super) fn start(destination: Option<&Destination>, media: &[Media]) -> Result<Self> {
        let media = if destination.is_some() { media } else { &[] };
        let tracks = media
            .iter()
            .map(DecoderSetup::of)
            .collect::<Result<Vec<_>>>()?;
        let ivf = matches!(destination, Some(Destination::File(path))
            if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("ivf")));
        let header = if ivf {
            ivf_header(&tracks)?
        } else {
            matroska::header(&tracks)
        };
        let sink: Option<Box<dyn AsyncWrite + Send + Unpin>> = match destination {
            None => None,
            Some(Destination::StandardOutput) => Some(Box::new(tokio::io::stdout())),
            Some(Destination::File(path)) => {
                let file = File::create(path)
                    .with_context(|| format!("cannot write {}", path.display()))?;
                Some(Box::new(tokio::fs::File::from_std(file)))
            }
        };
        let writer = sink.map(|mut sink| {
            let (sender, mut queue) = mpsc::channel::<Vec<u8>>(QUEUED_WRITES);
            let task = tokio::spawn(async move {
                let mut next = Some(header);
                while let Some(bytes) = next {
                    sink.write_all(&bytes).await?;
                    sink.flush().await?;
                    next = queue.recv().await;
                }
                Ok(())
            });
            (sender, task)
        });
        Ok(Self {
            tracks,
            ivf,
            writer,
        })
    }

    /// Writes frames of one track. Returns `false` once the output takes no more.
    pub(super) async fn write(&self, track: usize, frames: Vec<Frame>) -> bool {
        let Some((queue, _)) = &self.writer else {
            return true;
        };
        let setup = &self.tracks[track];
        let blocks = frames.iter().flat_map(|frame| {
            (0..)
                .zip(setup.format.depacketize(frame))
                .map(|(index, sample)| Block {
                    time: setup
                        .clock
                        .time(frame.time.saturating_add(index * AAC_FRAME)),
                    key: frame.entry != Entry::None,
                    sample,
                })
        });
        let mut bytes = Vec::new();
        if self.ivf {
            for block in blocks {
                bytes.put_u32_le(block.sample.len() as u32);
                bytes.put_i64_le(setup.clock.ticks(block.time));
                bytes.put_slice(&block.sample);
            }
        } else {
            matroska::clusters(track, blocks, &mut bytes);
        }
        queue.send(bytes).await.is_ok()
    }

    /// Waits for the last write. A reader that has closed its pipe is no error.
    pub(super) async fn finish(self) -> Result<()> {
        let Some((queue, task)) = self.writer else {
            return Ok(());
        };
        drop(queue);
        match task.await? {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result.context("cannot write the stream"),
        }
    }
}

fn ivf_header(tracks: &[DecoderSetup]) -> Result<Vec<u8>> {
    let (code, track) = match tracks {
        [track] if track.format == SampleFormat::Vp8 => (b"VP80", track),
        [track] if track.format == SampleFormat::Vp9 => (b"VP90", track),
        _ => bail!("IVF holds one track of VP8 or VP9; name the output .mkv"),
    };
    let (width, height) = track.picture.unwrap_or_default();
    let mut header = b"DKIF\0\0\x20\0".to_vec();
    header.put_slice(code);
    header.put_u16_le(width);
    header.put_u16_le(height);
    header.put_u32_le(track.clock.get());
    header.put_u32_le(1);
    header.put_u64_le(0);
    Ok(header)
}
