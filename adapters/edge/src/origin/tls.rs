//! Which certificates an https origin may present.

use std::path::Path;
use std::sync::Arc;

use mocha_host::Tls;
use rustls::{ClientConfig, RootCertStore};

use crate::RouteError;

/// Trusts the authorities in the PEM file `private`, or without one, the system's.
pub(super) fn config(private: Option<&Path>) -> Result<Arc<ClientConfig>, RouteError> {
    let mut roots = RootCertStore::empty();
    if let Some(path) = private {
        for certificate in Tls::certificates(path).map_err(RouteError::of)? {
            let named = |cause| RouteError(format!("cannot trust {}: {cause}", path.display()));
            roots.add(certificate).map_err(named)?;
        }
    } else {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let cause = "the system has no root certificates; give origin-ca";
        RouteError::unless(!roots.is_empty(), cause)?;
    }
    #[allow(
        deprecated,
        reason = "ring has no post-quantum exchange, but needs no cmake to build"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = builder.map_err(RouteError::of)?;
    let mut config = builder.with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Arc::new(config))
}
