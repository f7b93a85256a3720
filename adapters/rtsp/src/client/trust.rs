//! Which certificates an `rtsps://` server may present.

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use mocha_host::{FileError, Tls};
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, TlsStream};

/// The authorities whose certificates are believed. The default is the system's.
#[derive(Clone, Debug, Default)]
pub struct Trust(Option<Arc<ClientConfig>>);

impl Trust {
    /// Only the authorities in a PEM file.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, or holds no certificate.
    pub fn in_file(file: &Path) -> Result<Self, FileError> {
        Ok(Self(Some(config(Tls::certificates(file)?))))
    }

    pub(super) async fn connect(
        &self,
        host: &str,
        socket: TcpStream,
    ) -> io::Result<TlsStream<TcpStream>> {
        static SYSTEM: OnceLock<Arc<ClientConfig>> = OnceLock::new();
        let system =
            || SYSTEM.get_or_init(|| config(rustls_native_certs::load_native_certs().certs));
        let config = self.0.as_ref().unwrap_or_else(|| system()).clone();
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        Ok(TlsConnector::from(config)
            .connect(name, socket)
            .await?
            .into())
    }
}

fn config(authorities: Vec<CertificateDer<'static>>) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities);
    #[allow(deprecated, reason = "ring needs no cmake to build")]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .expect("ring has TLS 1.2 and 1.3");
    Arc::new(builder.with_root_certificates(roots).with_no_client_auth())
}
