//! What only Linux tells of a connection: how much it would take now.

#[cfg(target_os = "linux")]
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::net::TcpStream;

#[derive(Debug)]
pub(super) struct Tcp {
    #[cfg(target_os = "linux")]
    descriptor: std::os::fd::RawFd,
    #[cfg(target_os = "linux")]
    is_open: AtomicBool,
}

#[cfg(not(target_os = "linux"))]
impl Tcp {
    pub(super) fn tune(_: &TcpStream) -> Self {
        Self {}
    }

    pub(super) fn room(&self) -> Option<usize> {
        None
    }
}

#[cfg(target_os = "linux")]
impl Tcp {
    /// The most that the kernel keeps of what it cannot send yet, if the client's window is nearly
    /// shut and if it is open. What an open window has room for leaves even if the client pauses.
    const UNSENT: [u32; 2] = [64 << 10, 512 << 10];

    pub(super) fn tune(stream: &TcpStream) -> Self {
        let tcp = Self {
            descriptor: std::os::fd::AsRawFd::as_raw_fd(stream),
            is_open: AtomicBool::new(false),
        };
        tcp.keep_unsent(Self::UNSENT[0]);
        tcp
    }

    /// Where this fails, the connection only takes more memory.
    #[expect(unsafe_code, reason = "the stream is lent to hyper")]
    fn keep_unsent(&self, bytes: u32) {
        let (value, option) = ((&raw const bytes).cast(), libc::TCP_NOTSENT_LOWAT);
        // SAFETY: the kernel reads the four bytes of `bytes`, and keeps no pointer.
        unsafe { libc::setsockopt(self.descriptor, libc::IPPROTO_TCP, option, value, 4) };
    }

    /// The bytes that the client's window and the network's allow, and those that may wait unsent.
    pub(super) fn room(&self) -> Option<usize> {
        let info = self.info()?;
        // The offsets are those of `struct tcp_info` in linux/tcp.h, which only ever grows.
        let word = |at: usize| Some(u64::from(u32::from_ne_bytes(*info[at..].first_chunk()?)));
        let count = |at: usize| Some(u64::from_ne_bytes(*info[at..].first_chunk()?));
        let (segment, congestion_window, unsent, window) =
            (word(16)?, word(80)?, word(144)?, word(228)?);
        let (acknowledged, sent, resent) = (count(120)?, count(200)?, count(208)?);
        let queued = sent.saturating_sub(resent).saturating_sub(acknowledged) + unsent;
        let [least, most] = Self::UNSENT.map(u64::from);
        let is_open = window >= queued + most / 2;
        let may_wait = Self::UNSENT[usize::from(is_open)];
        if self.is_open.swap(is_open, Relaxed) != is_open {
            self.keep_unsent(may_wait);
        }
        let allowed = (window + least).min(segment * congestion_window + u64::from(may_wait));
        allowed.saturating_sub(queued).try_into().ok()
    }

    /// `None` before Linux 5.4, which has no field for the client's window.
    #[expect(
        unsafe_code,
        reason = "no safe wrapper has TCP_INFO; docs/reference/performance.md has the gain"
    )]
    fn info(&self) -> Option<[u8; 232]> {
        let (mut info, mut length) = ([0u8; 232], 232);
        let (buffer, option) = (info.as_mut_ptr().cast(), libc::TCP_INFO);
        // SAFETY: the kernel writes at most `length` bytes, which is the size of `info`. The call
        // changes nothing, so a descriptor that was closed gives only an error or a useless answer.
        let status = unsafe {
            libc::getsockopt(
                self.descriptor,
                libc::IPPROTO_TCP,
                option,
                buffer,
                &mut length,
            )
        };
        (status == 0 && length as usize == info.len()).then_some(info)
    }
}
