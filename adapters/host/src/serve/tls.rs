//! TLS to clients, with a certificate that can be replaced.

use std::io;
use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{CipherSuite, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsAcceptor;
pub use tokio_rustls::server::TlsStream;

use crate::error::{Cause, require};
use crate::{FileError, text_file};

/// Takes TLS 1.2 and 1.3 connections. Clones share the certificate.
#[derive(Clone, Debug)]
pub struct Tls(Arc<RwLock<Arc<ServerConfig>>>);

impl Tls {
    /// Reads a chain and its key from PEM files. `protocols` are offered by ALPN, the best first.
    ///
    /// # Errors
    ///
    /// If a file cannot be read, or the key is not the certificate's.
    pub fn load(chain: &Path, key: &Path, protocols: &[&str]) -> Result<Self, FileError> {
        let refusal = |cause: Cause| FileError::new("take a key from", key, cause);
        let certificates = Self::certificates(chain)?;
        let mut config =
            configure(certificates, read_key(key).map_err(refusal)?).map_err(refusal)?;
        config.alpn_protocols = protocols.iter().map(|&name| name.into()).collect();
        Ok(Self(Arc::new(RwLock::new(Arc::new(config)))))
    }

    /// The certificates in a PEM file.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, or holds none.
    pub fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, FileError> {
        let read = || -> Result<_, Cause> {
            let text = text_file::read(file)?;
            let all: Vec<_> =
                CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<_, _>>()?;
            require!(!all.is_empty(), "it holds no certificate in PEM form");
            Ok(all)
        };
        read().map_err(|cause| FileError::new("read certificates from", file, cause))
    }

    /// Gives new connections the certificate of `other`. Those that are open go on.
    pub fn replace(&self, other: &Self) {
        let config = Arc::clone(&other.0.read());
        *self.0.write() = config;
    }

    /// Shakes hands. Put a time-out around it.
    ///
    /// # Errors
    ///
    /// If the client leaves, or speaks nothing that is on offer.
    pub async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: S,
    ) -> io::Result<TlsStream<S>> {
        let acceptor = TlsAcceptor::from(Arc::clone(&self.0.read()));
        // Room for a 64 KiB range with its head, which then takes one system call.
        let widen =
            |session: &mut rustls::ServerConnection| session.set_buffer_limit(Some(144 << 10));
        acceptor.accept_with(socket, widen).await
    }
}

fn read_key(file: &Path) -> Result<PrivateKeyDer<'static>, Cause> {
    // The parser's other errors could quote the key.
    PrivateKeyDer::from_pem_slice(text_file::read(file)?.as_bytes()).map_err(|error| match error {
        pem::Error::NoItemsFound => "it holds no unencrypted private key in PEM form".into(),
        _ => "its PEM form is damaged".into(),
    })
}

fn configure(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<ServerConfig, Cause> {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum exchange, but needs no cmake to build"
    )]
    let mut provider = rustls::crypto::ring::default_provider();
    // The cheapest per byte.
    (provider.cipher_suites)
        .sort_by_key(|suite| suite.suite() != CipherSuite::TLS13_AES_128_GCM_SHA256);
    let mut config = ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                "it is not the key of the first certificate".into()
            }
            error => Cause::from(error),
        })?;
    config.ignore_client_order = true;
    config.ticketer = rustls::crypto::ring::Ticketer::new()?;
    Ok(config)
}
