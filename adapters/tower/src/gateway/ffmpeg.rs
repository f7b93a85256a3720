//! ffmpeg as a child process.

use std::io;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use mocha_http_model::gateway::Job;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, Command};

use super::{Encoder, Encoding};
use crate::BoxError;

const MAX_OUTPUT_BYTES: u64 = 64 << 20;
/// How much of its complaints goes into the log.
const MAX_COMPLAINT_BYTES: u64 = 400;

/// Runs ffmpeg 5.1 or later, with libx264, once for each job.
///
/// It reads and writes pipes, and may use no other protocol. On Unix it runs at a lower priority
/// than the cache, and on Linux its memory is capped.
#[derive(Clone, Debug)]
#[must_use]
pub struct Ffmpeg {
    program: PathBuf,
    memory: u64,
}

impl Ffmpeg {
    /// Finds `program`, which is a path, or a name to look for in `PATH`.
    ///
    /// # Errors
    ///
    /// If there is no such file.
    pub fn find(program: impl AsRef<Path>) -> io::Result<Self> {
        let (name, path) = (
            program.as_ref(),
            std::env::var_os("PATH").unwrap_or_default(),
        );
        let mut file = name.as_os_str().to_owned();
        file.push(std::env::consts::EXE_SUFFIX);
        let program = match name.components().count() {
            1 => std::env::split_paths(&path)
                .map(|folder| folder.join(&file))
                .find(|file| file.is_file()),
            _ => Some(name.to_owned()).filter(|file| file.is_file()),
        };
        let absent = || {
            io::Error::new(
                io::ErrorKind::NotFound,
                format!("cannot find {}", name.display()),
            )
        };
        Ok(Self {
            program: program.ok_or_else(absent)?,
            memory: 1 << 30,
        })
    }

    /// The most memory that one process may allocate. The default is 1 GiB.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.memory = bytes;
        self
    }

    async fn run(&self, job: &Job) -> Result<Vec<u8>, BoxError> {
        let mut command = Command::new(&self.program);
        command
            .args(job.ffmpeg_arguments())
            .env_remove("FFREPORT")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true);
        #[cfg(unix)]
        command.process_group(0);
        let mut process = Process(command.spawn()?);
        // It has seen nothing from the origin yet.
        process.confine(self.memory)?;
        let child = &mut process.0;
        let pipes = child
            .stdin
            .take()
            .zip(child.stdout.take())
            .zip(child.stderr.take());
        let ((mut input, output), mut errors) = pipes.ok_or("it has no pipes")?;
        // If it stops reading, its status says why.
        let feed = async move { input.write_all(&job.bytes).await.or(Ok(())) };
        let collect = async {
            let encoded = read_up_to(output, MAX_OUTPUT_BYTES + 1).await?;
            match encoded.len() as u64 > MAX_OUTPUT_BYTES {
                true => Err(io::Error::other("ffmpeg wrote over 64 MiB")),
                false => Ok(encoded),
            }
        };
        let listen = async {
            let complaint = read_up_to(&mut errors, MAX_COMPLAINT_BYTES).await?;
            tokio::io::copy(&mut errors, &mut tokio::io::sink())
                .await
                .map(|_| complaint)
        };
        let ((), encoded, complaint) = tokio::try_join!(feed, collect, listen)?;
        match child.wait().await? {
            status if status.success() => Ok(encoded),
            status => Err(format!(
                "ffmpeg ended with {status}: {:?}",
                String::from_utf8_lossy(&complaint).trim()
            )
            .into()),
        }
    }
}

async fn read_up_to(pipe: impl AsyncRead + Unpin, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    pipe.take(most).read_to_end(&mut bytes).await?;
    Ok(bytes)
}

impl Encoder for Ffmpeg {
    fn encode<'a>(&'a self, job: &'a Job) -> Encoding<'a> {
        Box::pin(self.run(job))
    }
}

/// A child that takes its own children along when it is dropped, as a wrapper script has.
struct Process(Child);

#[cfg(unix)]
impl Process {
    const NICENESS: i32 = 10;

    /// `None` once it has been waited for, when its number may be another's.
    fn id(&self) -> Option<rustix::process::Pid> {
        rustix::process::Pid::from_raw(self.0.id()?.try_into().ok()?)
    }

    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    fn confine(&self, memory: u64) -> io::Result<()> {
        use rustix::process;

        let id = self.id().ok_or(io::ErrorKind::NotFound)?;
        if process::getpriority_process(Some(id))? < Self::NICENESS {
            process::setpriority_process(Some(id), Self::NICENESS)?;
        }
        // The limit on data leaves out the shared libraries, which are most of its address space.
        #[cfg(target_os = "linux")]
        for (resource, most) in [
            (process::Resource::Data, memory),
            (process::Resource::Core, 0),
        ] {
            let most = Some(
                process::getrlimit(resource)
                    .maximum
                    .map_or(most, |hard| hard.min(most)),
            );
            let limit = process::Rlimit {
                current: most,
                maximum: most,
            };
            process::prlimit(Some(id), resource, limit)?;
        }
        Ok(())
    }
}

#[cfg(not(unix))]
impl Process {
    fn confine(&self, _memory: u64) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(unix)]
impl Drop for Process {
    fn drop(&mut self) {
        if let Some(group) = self.id() {
            let _ = rustix::process::kill_process_group(group, rustix::process::Signal::KILL);
        }
    }
}
