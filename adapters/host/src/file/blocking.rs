//! The same files for code that blocks, as demuxers and transcoders do.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::mpsc;

use tokio::io::AsyncReadExt;
use tokio::runtime::{self, Handle};

use super::{CachedFile, FileCache, Source};
use crate::{Settings, StartError};

/// A [`CachedFile`] as `Read + Seek`.
///
/// Use it on a thread that may block, such as one of `spawn_blocking`. In async code a read panics.
#[derive(Debug)]
pub struct BlockingFile {
    file: CachedFile,
    runtime: Handle,
}

impl FileCache {
    /// A cache with a thread and a runtime of its own, for a program that has none.
    ///
    /// # Errors
    ///
    /// As [`new`](Self::new), or if no thread can be started.
    pub fn new_blocking(settings: &Settings, source: impl Source) -> Result<Self, StartError> {
        let ((send, receive), settings) = (mpsc::channel(), settings.clone());
        let run = async move {
            let opened = Self::new(&settings, source).await;
            let host = opened.as_ref().ok().map(|files| files.host().clone());
            let _ = send.send(opened);
            if let Some(host) = host {
                host.stopped().await;
            }
        };
        let thread = std::thread::Builder::new().name("mocha-files".into());
        let started = thread.spawn(|| {
            let runtime = runtime::Builder::new_current_thread().enable_all().build();
            runtime.map(|runtime| runtime.block_on(run))
        });
        started.map_err(|_| StartError::NoRuntime)?;
        receive.recv().map_err(|_| StartError::NoRuntime)?
    }

    /// [`open`](Self::open) on a thread that may block.
    ///
    /// # Errors
    ///
    /// As that has.
    pub fn open_blocking(&self, key: &str) -> io::Result<BlockingFile> {
        let file = self.host().shared.runtime.block_on(self.open(key))?;
        Ok(file.into_blocking())
    }
}

impl CachedFile {
    /// This file at its position, for a thread that may block.
    pub fn into_blocking(self) -> BlockingFile {
        let runtime = self.files.host().shared.runtime.clone();
        BlockingFile {
            file: self,
            runtime,
        }
    }
}

impl BlockingFile {
    /// The file's length in bytes.
    pub fn length(&self) -> u64 {
        self.file.length()
    }
}

impl Read for BlockingFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.runtime.block_on(self.file.read(buffer))
    }
}

impl Seek for BlockingFile {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        self.file.move_to(target)
    }
}
