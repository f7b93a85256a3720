//! Stands in for the files where they cannot be locked and read as on Unix.

use std::io::{self, IoSliceMut};
use std::path::Path;

use bytes::Bytes;
use mocha_cache::store::disk::Request;

pub(super) enum Files {}

pub(super) enum Records {}

impl Records {
    pub(super) fn has_cached_reads(&self) -> bool {
        match *self {}
    }

    pub(super) fn read_cached(&self, _: u64, _: &mut [IoSliceMut<'_>]) -> bool {
        match *self {}
    }

    pub(super) fn read(&self, _: u64, _: &mut [IoSliceMut<'_>]) -> bool {
        match *self {}
    }
}

impl Files {
    pub(super) fn open(_: &Path) -> Result<Self, crate::FolderError> {
        Err(crate::FolderError::new(
            "storing on disk needs a Unix system",
            io::ErrorKind::Unsupported.into(),
        ))
    }

    pub(super) fn path(&self) -> &Path {
        match *self {}
    }

    pub(super) fn records(&self) -> Records {
        match *self {}
    }

    pub(super) fn read_stamp(&self) -> io::Result<Vec<u8>> {
        match *self {}
    }

    pub(super) fn write_stamp(&self, _: &[u8]) -> io::Result<()> {
        match *self {}
    }

    pub(super) fn clear(&self) -> io::Result<()> {
        match *self {}
    }

    pub(super) fn perform(&self, _: &Request) -> io::Result<Bytes> {
        match *self {}
    }
}
