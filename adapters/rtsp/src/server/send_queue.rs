//! How much a TCP socket still holds, which no safe API tells.

use tokio::net::TcpStream;

/// The bytes written to `socket` that the peer has not acknowledged.
#[cfg(any(target_os = "linux", target_os = "android"))]
#[expect(unsafe_code, reason = "SIOCOUTQ has no safe wrapper")]
pub(super) fn unacknowledged(socket: &TcpStream) -> u64 {
    use std::os::fd::AsRawFd;

    let mut bytes: libc::c_int = 0;
    // SAFETY: the descriptor is open while `socket` is borrowed, and the call writes one int.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) };
    u64::try_from(bytes)
        .ok()
        .filter(|_| result == 0)
        .unwrap_or(0)
}

/// Elsewhere a backlog shows once the socket is full, or in a player's late answers.
#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn unacknowledged(_socket: &TcpStream) -> u64 {
    0
}
