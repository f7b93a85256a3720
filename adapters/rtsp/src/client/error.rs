//! What can go wrong between a client and its server.

use std::io;
use std::time::Duration;

use crate::wire::{ParseError, ReadError, Response, SdpError};

/// Why a request or a connection failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The server could not be reached.
    #[error("cannot connect to {server}: {cause}")]
    Connect {
        /// Its host and port.
        server: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The server did not answer in time.
    #[error("the server did not answer within {0:?}")]
    Timeout(Duration),
    /// The server closed the connection.
    #[error("the server closed the connection")]
    Closed,
    /// The server answered with something other than 2xx.
    #[error("{method} was refused: {} {}", response.status, response.reason)]
    Status {
        /// The request's method.
        method: String,
        /// The answer.
        response: Box<Response>,
    },
    /// The server broke the protocol.
    #[error("the server {0}")]
    Protocol(&'static str),
    /// The server sent something that is not RTSP.
    #[error(transparent)]
    Parse(#[from] ParseError),
    /// The server's description is unusable.
    #[error(transparent)]
    Sdp(#[from] SdpError),
    /// A socket failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    /// The server's status, if it refused a request.
    pub fn status(&self) -> Option<u16> {
        match self {
            Self::Status { response, .. } => Some(response.status),
            _ => None,
        }
    }
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Io(error) => error.into(),
            ReadError::Parse(error) => error.into(),
        }
    }
}
