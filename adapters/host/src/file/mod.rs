//! Files from any source of ranges, read through the cache.

mod blocking;
mod fetch;
mod read_ahead;
mod reader;

use std::fmt;
use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;

use bytes::Bytes;
use mocha_cache::{Description, Fetching, Track};

pub use self::blocking::BlockingFile;
use self::fetch::Failures;
use self::read_ahead::{GRAIN, RUN, ToLimit};
pub use self::reader::CachedFile;
use crate::{Host, Settings, StartError};

/// Where files come from: an object store, an HTTP server, a slow disk. Both may be `async fn`.
pub trait Source: Send + Sync + 'static {
    /// The length and version that the file has now. It is asked each time that a file is opened.
    fn describe(&self, key: &str) -> impl Future<Output = io::Result<FileInfo>> + Send;

    /// The bytes of `range`, with the length and version of the file that they came from. Fewer
    /// bytes will do, if there are any. A range has at most 4 MiB.
    fn read(
        &self,
        key: &str,
        range: Range<u64>,
    ) -> impl Future<Output = io::Result<(FileInfo, Bytes)>> + Send;
}

/// What tells one state of a file from another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileInfo {
    length: u64,
    version: Bytes,
}

impl FileInfo {
    /// A file of `length` bytes. `version` changes whenever its content does, as an ETag would.
    pub fn new(length: u64, version: impl AsRef<[u8]>) -> Self {
        // The cache would take a longer file of the same version for one that has grown.
        let version = [&length.to_le_bytes(), version.as_ref()].concat().into();
        Self { length, version }
    }
}

type Describing = Pin<Box<dyn Future<Output = io::Result<FileInfo>> + Send>>;

/// A cache of one [`Source`]'s files. Clones share it, and it ends with its last clone and file.
///
/// ```
/// use std::io::{self, Read, Seek, SeekFrom};
/// use std::ops::Range;
/// use bytes::Bytes;
/// use mocha_host::{FileCache, FileInfo, Settings, Source};
///
/// struct Bucket(Bytes);
///
/// impl Source for Bucket {
///     async fn describe(&self, _key: &str) -> io::Result<FileInfo> {
///         Ok(FileInfo::new(self.0.len() as u64, "etag-1"))
///     }
///
///     async fn read(&self, key: &str, range: Range<u64>) -> io::Result<(FileInfo, Bytes)> {
///         Ok((self.describe(key).await?, self.0.slice(range.start as usize..range.end as usize)))
///     }
/// }
///
/// let files = FileCache::new_blocking(&Settings::new(64 << 20), Bucket("hello, world".into()))?;
/// let mut file = files.open_blocking("greeting.txt")?;
/// file.seek(SeekFrom::End(-5))?;
/// assert_eq!(io::read_to_string(file)?, "world");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct FileCache(Arc<Shared>);

struct Shared {
    host: Host<String>,
    describe: Box<dyn Fn(String) -> Describing + Send + Sync>,
    failures: Arc<Failures>,
}

impl FileCache {
    /// A cache on the current tokio runtime. It reads ahead by itself, whatever the prefetch settings.
    ///
    /// # Errors
    ///
    /// As [`Host::open`].
    pub async fn new(settings: &Settings, source: impl Source) -> Result<Self, StartError> {
        let host = Host::open(settings, |builder| builder.prefetcher(Box::new(ToLimit))).await?;
        let (source, failures) = (Arc::new(source), Arc::<Failures>::default());
        fetch::start(&host, Arc::clone(&source), Arc::clone(&failures));
        let describe = Box::new(move |key: String| -> Describing {
            let source = Arc::clone(&source);
            Box::pin(async move { source.describe(&key).await })
        });
        Ok(Self(Arc::new(Shared {
            host,
            describe,
            failures,
        })))
    }

    /// Opens the file as the source now has it. What is held of another version is dropped.
    ///
    /// # Errors
    ///
    /// If the source fails, or gives an impossible length or version.
    pub async fn open(&self, key: &str) -> io::Result<CachedFile> {
        let FileInfo { length, version } = (self.0.describe)(key.to_owned()).await?;
        let track = Track::bytes(length).with_fetching(Fetching::Ranges {
            grain: GRAIN,
            run: RUN,
        });
        let (host, description) = (self.host(), Description::new(version, vec![track]));
        let stream = host.cache().open(key.to_owned(), description, host.now());
        let stream = stream.map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))?;
        Ok(CachedFile::new(self.clone(), &stream, length))
    }

    /// Drops what is held of a file, and says whether it was known. Its readers get an error.
    pub fn purge(&self, key: &str) -> bool {
        self.host().cache().purge(key, self.host().now())
    }

    /// The host, for its counters, an admin page, or a [`shutdown`](Host::shutdown) that flushes the disk.
    pub fn host(&self) -> &Host<String> {
        &self.0.host
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.host.stop();
    }
}

impl fmt::Debug for FileCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileCache").finish_non_exhaustive()
    }
}
