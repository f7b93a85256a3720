//! The two neighbouring UDP ports of an RTP session.

use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::SockRef;
use tokio::net::UdpSocket;

/// A key frame arrives as one burst, which the default buffer of about 200 kB can overflow.
const RECEIVE_BUFFER: usize = 4 << 20;
/// Each try succeeds about half the time.
const TRIES: usize = 64;

/// RTP on an even port and RTCP on the next (RFC 3550, section 11).
#[derive(Debug)]
pub struct UdpPair {
    /// The socket for media.
    pub rtp: UdpSocket,
    /// The socket for reports.
    pub rtcp: UdpSocket,
    ports: (u16, u16),
}

impl UdpPair {
    /// Binds a free pair on `ip`.
    pub async fn bind(ip: IpAddr) -> io::Result<Self> {
        for _ in 0..TRIES {
            let first = UdpSocket::bind((ip, 0)).await?;
            let port = first.local_addr()?.port();
            let second = match UdpSocket::bind((ip, port ^ 1)).await {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => continue,
                other => other?,
            };
            let (rtp, rtcp) = match port % 2 {
                0 => (first, second),
                _ => (second, first),
            };
            // The system may grant less or refuse, and the socket works either way.
            let _ = SockRef::from(&rtp).set_recv_buffer_size(RECEIVE_BUFFER);
            let ports = (port & !1, port | 1);
            return Ok(Self { rtp, rtcp, ports });
        }
        let cause = "no two neighbouring UDP ports are free";
        Err(io::Error::new(io::ErrorKind::AddrInUse, cause))
    }

    /// The local ports.
    pub fn ports(&self) -> (u16, u16) {
        self.ports
    }

    /// Sends only to these ports of `ip`, and receives only from them.
    pub async fn connect(&self, ip: IpAddr, (rtp, rtcp): (u16, u16)) -> io::Result<()> {
        self.rtp.connect(SocketAddr::new(ip, rtp)).await?;
        self.rtcp.connect(SocketAddr::new(ip, rtcp)).await
    }
}
