//! Private buckets.

use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};

use crate::deployment::*;
use crate::support::*;

pub(crate) const CREDENTIALS: &str = "s3 = { access-key = 'reader', secret-key = 'open-sesame' }";

/// SeaweedFS on loopback, which lets only those credentials read.
pub(crate) struct Seaweed {
    child: Child,
    filer: SocketAddr,
    pub(crate) s3: SocketAddr,
    _folder: Folder,
}

impl Seaweed {
    pub(crate) fn start() -> Self {
        let folder = Folder::with("");
        let credentials = r#""credentials": [{"accessKey": "reader", "secretKey": "open-sesame"}]"#;
        folder.write(
            "s3.json",
            format!(r#"{{"identities": [{{"name": "a", {credentials}, "actions": ["Admin"]}}]}}"#),
        );
        let mut command = Command::new("weed");
        command.current_dir(folder.path("")).args(
            "server -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=16 \
             -volume.max=32 -volume.minFreeSpace=0 -s3 -s3.config=s3.json -s3.port.iceberg=0 \
             -filer.localSocket=filer.sock -s3.localSocket=s3.sock".split_whitespace(),
        );
        let [_, _, filer, s3] = ["master", "volume", "filer", "s3"].map(|part| {
            let [http, grpc] = [free_address(), free_address()];
            command.args([
                format!("-{part}.port={}", http.port()),
                format!("-{part}.port.grpc={}", grpc.port()),
            ]);
            http
        });
        let child = command
            .stderr(Stdio::null())
            .spawn()
            .expect("weed is installed");
        let seaweed = Self {
            child,
            filer,
            s3,
            _folder: folder,
        };
        let began = std::time::Instant::now();
        while TcpStream::connect(s3).is_err() {
            assert!(began.elapsed() < 4 * PATIENCE, "SeaweedFS does not start");
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        seaweed
    }

    pub(crate) fn put(&self, path: &str, body: &[u8]) {
        let fields = format!("Content-Length: {}\nContent-Type: video/mp4", body.len());
        eventually("the file is stored", || {
            Connection::open(self.filer)
                .ask(&format!("PUT /buckets{path}"), &fields)
                .send(body)
                .response()
                .status
                == 201
        });
    }
}

impl Drop for Seaweed {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
#[ignore = "needs SeaweedFS"]
fn a_real_bucket_serves_only_through_the_proxy() {
    let (seaweed, film) = (Seaweed::start(), content(1, 9 * MIB));
    seaweed.put("/films/a.mp4", &film);
    seaweed.put("/films/caf%C3%A9%20%2B(1)%3D%25.mp4", b"odd");
    assert_eq!(
        Connection::open(seaweed.s3)
            .ask("GET /films/a.mp4", "")
            .response()
            .status,
        403
    );

    let url = format!("http://{}", seaweed.s3);
    let folder = Folder::with(route("/", &url, "[route.s3]"));
    let mut command = folder.proxy("");
    command.envs([
        ("AWS_ACCESS_KEY_ID", "reader"),
        ("AWS_SECRET_ACCESS_KEY", "open-sesame"),
    ]);
    let proxy = Running::spawn(command);
    assert_eq!(
        proxy.connect().ask("HEAD /films/a.mp4", "").head().status,
        200
    );
    proxy
        .ask("GET /films/a.mp4", "Range: bytes=5000000-5000099")
        .expect(206, &film[5_000_000..][..100]);
    proxy.get("/films/a.mp4").expect(200, &film);
    assert!(proxy.get("/films/a.mp4").is_hit());
    proxy
        .get("/films/caf%c3%a9%20+(1)=%25.mp4?acl")
        .expect(200, "odd");
    for listing in [
        "/",
        "/films",
        "/films/",
        "/films?list-type=2",
        "/films/absent",
    ] {
        assert_eq!(proxy.get(listing).status, 404, "{listing}");
    }

    let (_folder, wrong) = deploy(&url, &CREDENTIALS.replace("sesame", "barley"));
    wrong.get("/films/a.mp4").expect(403, "");
    crate::reloading::twenty_reloads(&url, |path, body| seaweed.put(path, body));
}

#[test]
fn a_client_borrows_the_credentials_only_to_read_an_object() {
    let bucket = Origin::start(|request| match &*request.target {
        "/denied" => Reply::new(
            403,
            request.headers.get("authorization").unwrap().to_owned(),
        ),
        "/films" => Reply::new(200, "<ListBucketResult/>").with("Content-Type", "application/xml"),
        _ => File::of("film").answer(request),
    });
    let (_folder, proxy) = deploy(
        &bucket.url(),
        &CREDENTIALS.replace(" }", ", region = 'eu-1', session-token = 'ours' }"),
    );
    let fields =
        "Authorization: Bearer a\nX-Amz-Request-Payer: requester\nX-Amz-Security-Token: theirs";
    proxy
        .ask("GET /a+b?versionId=1", fields)
        .expect(200, "film");
    let request = &bucket.requests()[0];
    let signature = request.headers.get("authorization").unwrap();
    assert!(
        signature.starts_with("AWS4-HMAC-SHA256 Credential=reader/")
            && signature.contains("/eu-1/s3/")
    );
    let sent =
        ["x-amz-request-payer", "x-amz-security-token"].map(|name| request.headers.get(name));
    assert_eq!((&*request.target, sent), ("/a%2Bb", [None, Some("ours")]));
    for (line, status) in [
        ("PUT /a", 405),
        ("DELETE /a", 405),
        ("POST /a", 405),
        ("GET /", 404),
        ("GET /a/../b", 400),
    ] {
        assert_eq!(proxy.ask(line, "").status, status, "{line}");
    }
    assert_eq!(bucket.requests().len(), 1);
    proxy.get("/denied").expect(403, "");
    assert_eq!(proxy.get("/films").status, 404);
}
