//! TLS to clients.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response, Version};
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::pki_types::CertificateDer;
use tokio::net::TcpStream;

use crate::deployment::*;
use crate::support::*;

pub(crate) const TLS: &str = "tls-cert = 'cert.pem'\ntls-key = 'key.pem'\n";

/// Writes a new certificate and its key.
pub(crate) fn certify(folder: &Folder) -> CertificateDer<'static> {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    folder.write("cert.pem", identity.cert.pem());
    folder.write("key.pem", identity.signing_key.serialize_pem());
    identity.cert.der().clone()
}

pub(crate) enum Client {
    One(http1::SendRequest<Empty<Bytes>>),
    Two(http2::SendRequest<Empty<Bytes>>),
}

impl Client {
    pub(crate) async fn open(
        address: SocketAddr,
        trusted: &CertificateDer<'static>,
        protocol: &str,
    ) -> std::io::Result<Self> {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(trusted.clone()).unwrap();
        #[allow(deprecated, reason = "it picks the one provider that is built in")]
        let config = rustls::ClientConfig::builder();
        let mut config = config.with_root_certificates(roots).with_no_client_auth();
        config.alpn_protocols = protocol.split_terminator(',').map(Vec::from).collect();
        let connector = tokio_rustls::TlsConnector::from(Arc::new(config));
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let socket = connector.connect(address.ip().into(), socket).await?;
        Ok(if socket.get_ref().1.alpn_protocol() == Some(b"h2") {
            let (sender, driver) = http2::handshake(TokioExecutor::new(), TokioIo::new(socket))
                .await
                .unwrap();
            tokio::spawn(driver);
            Self::Two(sender)
        } else {
            let (sender, driver) = http1::handshake(TokioIo::new(socket)).await.unwrap();
            tokio::spawn(driver);
            Self::One(sender)
        })
    }

    pub(crate) async fn get(&mut self, host: &str, target: &str) -> Response<Bytes> {
        let response = match self {
            Self::One(sender) => {
                sender.ready().await.unwrap();
                let request = Request::get(target).header("host", host);
                sender
                    .send_request(request.body(Empty::new()).unwrap())
                    .await
            }
            Self::Two(sender) => {
                let request = Request::get(format!("https://{host}{target}"));
                sender
                    .send_request(request.body(Empty::new()).unwrap())
                    .await
            }
        };
        let (head, body) = response.unwrap().into_parts();
        Response::from_parts(head, body.collect().await.unwrap().to_bytes())
    }
}

#[tokio::test]
async fn alpn_chooses_the_protocol_and_a_certificate_is_replaced_under_open_connections() {
    let file = File::new(MIB + 1);
    let (body, origin) = (
        file.body(),
        Origin::start(move |request| file.answer(request)),
    );
    let folder = Folder::with(TLS.to_owned() + &route("/", &origin.url(), ""));
    let (old, proxy) = (certify(&folder), folder.start());
    let (address, mut clients) = (proxy.addresses[0], Vec::new());
    for (offer, version) in [
        ("http/1.1,h2", Version::HTTP_2),
        ("http/1.1", Version::HTTP_11),
        ("", Version::HTTP_11),
    ] {
        let mut client = Client::open(address, &old, offer).await.unwrap();
        let response = client.get("a.example", "/a").await;
        assert!(response.version() == version && *response.body() == body);
        clients.push(client);
    }

    // Half of a renewal has been written.
    let key = std::fs::read(folder.path("key.pem")).unwrap();
    certify(&folder);
    folder.write("key.pem", key);
    assert!(!proxy.reload() && proxy.log().contains("line 2: cannot take a key"));
    assert!(Client::open(address, &old, "").await.is_ok());

    let new = certify(&folder);
    assert!(proxy.reload());
    assert!(Client::open(address, &old, "").await.is_err());
    clients.push(Client::open(address, &new, "h2").await.unwrap());
    for client in &mut clients {
        assert_eq!(
            client.get("a.example", "/a").await.headers()["cache-status"],
            "mocha; hit"
        );
    }
}

#[test]
fn a_client_that_never_shakes_hands_is_dropped() {
    let origin = origin_of("a");
    let folder = Folder::with(format!(
        "request-timeout = '50ms'\n{TLS}origin = '{}'",
        origin.url()
    ));
    certify(&folder);
    let (proxy, began) = (folder.start(), std::time::Instant::now());
    assert!(proxy.connect().bytes(1).is_empty() && began.elapsed() < PATIENCE);
}
