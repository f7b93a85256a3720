//! Finds the file that a URL names, inside one folder and nowhere else.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use percent_encoding::percent_decode_str;
use tokio::sync::Semaphore;

use super::data::{Data, Stamp};
use super::{Movie, MoviePresentation};
use crate::server::{Refusal, Source};
use crate::wire::Headers;

/// How many indexes, each with an open file, are kept for the next viewer.
const KEPT_INDEXES: usize = 64;
/// Indexing takes memory in proportion to the file, so only so many run at once.
const OPENING_AT_ONCE: usize = 8;
const MAX_UTILITIES_BYTES: u64 = 4096;

/// The movies in a folder and the folders below it.
#[derive(Clone, Debug)]
pub struct Folder(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    root: PathBuf,
    slices: u8,
    /// The most recently used last.
    indexes: Mutex<VecDeque<(PathBuf, Arc<Movie>)>>,
    opening: Semaphore,
}

impl Folder {
    /// Serves the folder at `path`.
    pub fn new(path: &Path) -> Result<Self> {
        Self::with_slices(path, 0)
    }

    /// As [`new`](Self::new), but what H.264 and VP9 have above their base layer is cut into this
    /// many layers of one rate, at most 7. With 0 the codec's own layers stay.
    pub fn with_slices(path: &Path, slices: u8) -> Result<Self> {
        // A stock player is sent at most 8 layers.
        ensure!(slices <= 7, "a track has at most 7 slices, not {slices}");
        let root = path
            .canonicalize()
            .and_then(|root| root.read_dir().map(|_| root));
        Ok(Self(Arc::new(Shared {
            root: root.with_context(|| format!("cannot read the folder {}", path.display()))?,
            slices,
            indexes: Mutex::default(),
            opening: Semaphore::new(OPENING_AT_ONCE),
        })))
    }
}

impl Source for Folder {
    type Presentation = MoviePresentation;

    async fn open(&self, target: &str, _headers: &Headers) -> Result<MoviePresentation, Refusal> {
        let path = target
            .split('?')
            .next()
            .unwrap_or_default()
            .trim_matches('/');
        let name = percent_decode_str(path).decode_utf8_lossy().into_owned();
        let (_turn, shared) = (self.0.opening.acquire().await, self.0.clone());
        let opened = tokio::task::spawn_blocking(move || shared.open(&name)).await;
        opened.unwrap_or_else(|_| Err(Refusal::new(415, "the file is malformed")))
    }
}

impl Shared {
    fn open(&self, name: &str) -> Result<MoviePresentation, Refusal> {
        let path = self
            .resolve(name)
            .ok_or_else(|| Refusal::new(404, "no such file"))?;
        let opened = self.movie(path).and_then(|movie| {
            let utilities = self.resolve(&format!("{name}.utilities"));
            let utilities = utilities.map(|path| read_utilities(&path, movie.tracks[0].layers));
            let utilities = utilities.transpose().context("its .utilities file")?;
            Ok(MoviePresentation::new(movie, utilities))
        });
        opened.map_err(|error| {
            tracing::warn!("cannot serve {name:?}: {error:#}");
            let denied =
                error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::PermissionDenied);
            Refusal::new(if denied { 403 } else { 415 }, format!("{error:#}"))
        })
    }

    /// The real path of a regular file, if that is within the folder once links are followed.
    fn resolve(&self, name: &str) -> Option<PathBuf> {
        let path = self
            .root
            .join(name.trim_start_matches('/'))
            .canonicalize()
            .ok()?;
        (path.starts_with(&self.root) && path.is_file()).then_some(path)
    }

    fn movie(&self, path: PathBuf) -> Result<Arc<Movie>> {
        let indexes = || self.indexes.lock().unwrap_or_else(PoisonError::into_inner);
        let stamp = Stamp::of(&fs::metadata(&path)?);
        let kept = indexes()
            .iter()
            .find(|(other, _)| *other == path)
            .map(|(_, movie)| movie.clone());
        let movie = match kept.filter(|movie| movie.data.stamp() == stamp) {
            Some(movie) => movie,
            None => {
                let file = File::open(&path)?;
                let stamp = Stamp::of(&file.metadata()?);
                Arc::new(Movie::index(Data::File(Mutex::new(file), stamp))?.sliced(self.slices)?)
            }
        };
        let mut indexes = indexes();
        indexes.retain(|(other, _)| *other != path);
        if indexes.len() == KEPT_INDEXES {
            indexes.pop_front();
        }
        indexes.push_back((path, movie.clone()));
        Ok(movie)
    }
}

/// A number for each layer, base first, with white space between.
fn read_utilities(path: &Path, layers: u8) -> Result<Vec<f64>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_UTILITIES_BYTES + 1)
        .read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= MAX_UTILITIES_BYTES,
        "it has over {MAX_UTILITIES_BYTES} bytes"
    );
    let text = match &bytes[..] {
        // What `echo` writes in Windows PowerShell.
        [0xff, 0xfe, rest @ ..] => {
            let units = rest
                .as_chunks()
                .0
                .iter()
                .map(|&unit| u16::from_le_bytes(unit));
            String::from_utf16(&units.collect::<Vec<_>>()).ok()
        }
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.context("it is not UTF-8 text")?;
    let number = |word: &str| {
        let value = word
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite() && *value >= 0.0);
        value.with_context(|| format!("{word:?} is not a number of 0 or more, such as 4.5"))
    };
    let words = text.trim_start_matches('\u{feff}').split_whitespace();
    let values = words.map(number).collect::<Result<Vec<_>>>()?;
    ensure!(
        values.len() == usize::from(layers),
        "it has {} values for {layers} layers",
        values.len()
    );
    Ok(values)
}
