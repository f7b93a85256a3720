//! Stands in for the files where they cannot be locked and read as on Unix.

use std::io;
use std::path::Path;

use bytes::Bytes;
use mocha_cache::store::disk::Request;

pub(super) enum Files {}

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

    pub(super) fn perform(&self, _: &Request) -> io::Result<Bytes> {
        match *self {}
    }
}
