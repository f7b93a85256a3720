//! The folder of a cache: its lock, and the requests carried out on its two files.
//!
//! Nothing else in the folder is ever opened but its stamp, and nothing is ever deleted.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, IoSliceMut, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::store::disk::{DiskFile, Operation, Request};
use parking_lot::Mutex;

use crate::FolderError;

/// Smaller parts of a write are copied together, to save system calls.
const GATHER: usize = 64 << 10;

const LOCK_WAIT: Duration = Duration::from_secs(1);

const STAMP: &str = "mocha.stamp";

/// The records file, for reading without a lock. It does not keep the folder locked.
#[derive(Clone, Default)]
pub(super) struct Records(Arc<OnceLock<Arc<Open>>>);

struct Open {
    file: File,
    length: Mutex<u64>,
    /// Its file system has no reads that refuse to wait.
    always_waits: AtomicBool,
}

pub(super) struct Files {
    path: PathBuf,
    /// The lock is on the folder itself, so there is no lock file to go stale or be deleted.
    folder: File,
    folder_is_synced: AtomicBool,
    open: Mutex<BTreeMap<DiskFile, Arc<Open>>>,
    records: Records,
}

impl Files {
    /// Locks the folder, which is made if need be. No file is changed or created yet.
    pub(super) fn open(path: &Path) -> Result<Self, FolderError> {
        let shown = path.display();
        let cannot =
            |verb, error| FolderError::new(format!("cannot {verb} the folder {shown}"), error);
        make_folder(path).map_err(|error| cannot("make", error))?;
        let folder = File::open(path).map_err(|error| cannot("open", error))?;
        // A process that was just killed holds its lock until the system has cleared it away.
        super::wait(LOCK_WAIT, || {
            !matches!(folder.try_lock(), Err(TryLockError::WouldBlock))
        });
        match folder.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                let cause =
                    io::Error::new(ErrorKind::ResourceBusy, "another process has it in use");
                return Err(FolderError::new(
                    format!("the folder {shown} is locked"),
                    cause,
                ));
            }
            Err(TryLockError::Error(error)) => {
                return Err(cannot("lock", error));
            }
        }
        let files = Self {
            path: path.to_owned(),
            folder,
            folder_is_synced: AtomicBool::new(false),
            open: Mutex::default(),
            records: Records::default(),
        };
        for file in [DiskFile::Records, DiskFile::Index] {
            let failure = || format!("cannot open {}", path.join(file.name()).display());
            files
                .get(file, false)
                .map_err(|error| FolderError::new(failure(), error))?;
        }
        Ok(files)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// The open file, or `None` if it does not exist and is not to be created.
    fn get(&self, name: DiskFile, create: bool) -> io::Result<Option<Arc<Open>>> {
        let mut open = self.open.lock();
        if let Some(file) = open.get(&name) {
            return Ok(Some(Arc::clone(file)));
        }
        let file = match self.open_file(name.name(), create) {
            Err(error) if error.kind() == ErrorKind::NotFound && !create => return Ok(None),
            file => file?,
        };
        self.folder_is_synced.store(false, Ordering::SeqCst);
        let length = Mutex::new(file.metadata()?.len());
        let file = open.entry(name).or_insert(Arc::new(Open {
            file,
            length,
            always_waits: AtomicBool::new(false),
        }));
        if name == DiskFile::Records {
            self.records.0.get_or_init(|| Arc::clone(file));
        }
        Ok(Some(Arc::clone(file)))
    }

    fn open_file(&self, name: &str, create: bool) -> io::Result<File> {
        let path = self.path.join(name);
        // A link would lead to someone else's file.
        if fs::symlink_metadata(&path).is_ok_and(|metadata| !metadata.is_file()) {
            return Err(io::Error::other("it is not a plain file"));
        }
        let mut options = OpenOptions::new();
        // The files hold the store's secret, and content that an origin may protect.
        options.read(true).write(true).create(create).mode(0o600);
        options.custom_flags(libc::O_NOFOLLOW).open(path)
    }

    pub(super) fn records(&self) -> Records {
        self.records.clone()
    }

    pub(super) fn read_stamp(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open_file(STAMP, false)?
            .take(64)
            .read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// It lies within one sector, so a power cut leaves the old one or the new.
    pub(super) fn write_stamp(&self, bytes: &[u8]) -> io::Result<()> {
        let file = self.open_file(STAMP, true)?;
        file.write_all_at(bytes, 0)?;
        file.set_len(bytes.len() as u64)?;
        file.sync_all()?;
        self.folder.sync_all()
    }

    /// Empties the cache for good.
    pub(super) fn clear(&self) -> io::Result<()> {
        for file in [DiskFile::Records, DiskFile::Index] {
            if let Some(open) = self.get(file, false)? {
                open.truncate(0)?;
                open.file.sync_all()?;
            }
        }
        Ok(())
    }

    pub(super) fn perform(&self, request: &Request) -> io::Result<Bytes> {
        let is_write = matches!(request.operation, Operation::Write { .. });
        let Some(open) = self.get(request.file, is_write)? else {
            return Ok(Bytes::new());
        };
        match &request.operation {
            Operation::Read { offset, length } => return open.read(*offset, *length),
            Operation::Write { offset, parts } => open.write(*offset, parts)?,
            Operation::Sync => {
                open.file.sync_data()?;
                self.sync_folder()?;
            }
            Operation::Truncate { length } => open.truncate(*length)?,
        }
        Ok(Bytes::new())
    }

    /// A new file lasts only once the folder that names it does.
    fn sync_folder(&self) -> io::Result<()> {
        if self.folder_is_synced.load(Ordering::SeqCst) {
            return Ok(());
        }
        let files = self.open.lock().len();
        self.folder.sync_all()?;
        let open = self.open.lock();
        self.folder_is_synced
            .store(open.len() == files, Ordering::SeqCst);
        Ok(())
    }
}

/// Makes a folder and those above it, so that they outlast a power cut.
fn make_folder(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let new = path
        .ancestors()
        .take_while(|folder| !folder.exists())
        .count();
    fs::create_dir_all(&path)?;
    for parent in path.ancestors().skip(1).take(new) {
        match File::open(parent) {
            // A folder may let others make entries and not list them.
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
            parent => parent?.sync_all()?,
        }
    }
    Ok(())
}

impl Records {
    /// Whether [`read_cached`](Self::read_cached) can ever succeed.
    pub(super) fn has_cached_reads(&self) -> bool {
        cfg!(target_os = "linux")
            && (self.0.get()).is_some_and(|open| !open.always_waits.load(Ordering::Relaxed))
    }

    /// Fills `slices` from the page cache. Says whether it had all of them.
    #[cfg(target_os = "linux")]
    pub(super) fn read_cached(&self, offset: u64, slices: &mut [IoSliceMut<'_>]) -> bool {
        use rustix::io::{Errno, ReadWriteFlags, preadv2};
        let Some(open) = self.0.get().filter(|_| self.has_cached_reads()) else {
            return false;
        };
        let wanted = slices.iter().map(|slice| slice.len()).sum();
        let read = preadv2(&open.file, slices, offset, ReadWriteFlags::NOWAIT);
        if matches!(read, Err(Errno::OPNOTSUPP | Errno::NOSYS)) {
            open.always_waits.store(true, Ordering::Relaxed);
        }
        read == Ok(wanted)
    }

    /// Only Linux can read without the risk of waiting.
    #[cfg(not(target_os = "linux"))]
    pub(super) fn read_cached(&self, _: u64, _: &mut [IoSliceMut<'_>]) -> bool {
        false
    }

    /// Fills `slices`, however long that takes. Says whether it could.
    pub(super) fn read(&self, mut offset: u64, mut slices: &mut [IoSliceMut<'_>]) -> bool {
        let Some(open) = self.0.get() else {
            return false;
        };
        while slices.iter().any(|slice| !slice.is_empty()) {
            match rustix::io::retry_on_intr(|| rustix::io::preadv(&open.file, slices, offset)) {
                Ok(0) | Err(_) => return false,
                Ok(more) => {
                    offset += more as u64;
                    IoSliceMut::advance_slices(&mut slices, more);
                }
            }
        }
        true
    }
}

impl Open {
    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let (mut bytes, mut filled) = (vec![0; length], 0);
        while filled < length {
            match self
                .file
                .read_at(&mut bytes[filled..], offset + filled as u64)
            {
                Ok(0) => break,
                Ok(more) => filled += more,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        bytes.truncate(filled);
        Ok(bytes.into())
    }

    fn write(&self, mut offset: u64, parts: &[Bytes]) -> io::Result<()> {
        self.extend(offset + parts.iter().map(|part| part.len() as u64).sum::<u64>())?;
        for run in parts.chunk_by(|a, b| a.len() < GATHER && b.len() < GATHER) {
            let bytes = match run {
                [part] => part.clone(),
                _ => run.concat().into(),
            };
            self.file.write_all_at(&bytes, offset)?;
            offset += bytes.len() as u64;
        }
        Ok(())
    }

    /// XFS answers a write past the end by reserving much more, which would count as disk use.
    fn extend(&self, end: u64) -> io::Result<()> {
        let mut length = self.length.lock();
        if end > *length {
            self.file.set_len(end)?;
            *length = end;
        }
        Ok(())
    }

    fn truncate(&self, end: u64) -> io::Result<()> {
        let mut length = self.length.lock();
        if end < self.file.metadata()?.len() {
            self.file.set_len(end)?;
        }
        *length = end.min(*length);
        Ok(())
    }
}
