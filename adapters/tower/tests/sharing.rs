//! Random clients against a model origin that writes into each body whom it is for.

use std::convert::Infallible;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full};
use mocha_tower::{HttpCache, Peer};
use parking_lot::Mutex;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use tokio::sync::oneshot;
use tower::{Layer, ServiceExt, service_fn};

const USERS: [&str; 3] = ["nobody", "user-ann", "user-bob"];
const PLAYLIST: &str = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n\
                        #EXTINF:2,\n2.ts\n#EXT-X-ENDLIST\n";

/// How an origin tells its users apart, and one of the ways in which HTTP lets it say so.
#[derive(Clone, Debug)]
struct Site {
    field: &'static str,
    headers: Vec<(&'static str, &'static str)>,
    /// The status for the anonymous user.
    anonymous: u16,
    age: &'static str,
}

fn site() -> impl Strategy<Value = Site> {
    let fields = [
        "authorization",
        "cookie",
        "x-tenant",
        "x-forwarded-for",
        "token",
    ];
    let (fresh, control) = (("cache-control", "public, max-age=60"), "cache-control");
    (
        select(fields.to_vec()),
        0..10,
        select(vec![200, 200, 403, 404]),
        select(vec!["0", "61"]),
    )
        .prop_map(move |(field, way, anonymous, age)| Site {
            field,
            anonymous,
            age,
            headers: match way {
                0 => vec![(control, "private, max-age=60")],
                1 => vec![(control, "no-store")],
                2 => vec![(control, "public, no-cache")],
                3 => vec![(control, "max-age=0, must-revalidate")],
                4 => vec![(control, "s-maxage=0")],
                5 => vec![fresh, ("cdn-cache-control", "no-store")],
                6 => vec![(control, "max-age=60"), ("set-cookie", "seen=1")],
                7 => vec![fresh, ("vary", "*")],
                // The token shows in the body, which is all that a cache has to go by.
                _ if field == "token" => vec![fresh],
                _ => vec![
                    (control, "public, max-age=60, stale-while-revalidate=9"),
                    ("vary", field),
                ],
            },
        })
}

#[derive(Clone, Debug)]
enum Step {
    Ask {
        user: usize,
        path: &'static str,
        fields: Vec<(&'static str, &'static str)>,
    },
    /// The origin answers one of the requests that it has, or fails it.
    Answer {
        which: usize,
        fails: bool,
    },
    Restart,
}

fn step() -> impl Strategy<Value = Step> {
    let paths = select(vec![
        "/film", "/film", "/film", "/a.m3u8", "/0.ts", "/1.ts", "/2.ts",
    ]);
    let fields = select(vec![
        ("cache-control", "no-cache"),
        ("cache-control", "max-age=0"),
        ("cache-control", "max-stale"),
        ("cache-control", "no-store"),
        ("range", "bytes=0-"),
        ("origin", "https://player.example"),
    ]);
    let ask = (
        select(vec![0, 0, 1, 2]),
        paths,
        prop::collection::vec(fields, 0..2),
    );
    prop_oneof![
        24 => ask.prop_map(|(user, path, fields)| Step::Ask { user, path, fields }),
        12 => (0..8usize, prop::bool::weighted(0.1)).prop_map(|(which, fails)| Step::Answer { which, fails }),
        1 => Just(Step::Restart),
    ]
}

impl Site {
    fn request(&self, user: usize, path: &str, fields: &[(&str, &str)]) -> Request<Full<Bytes>> {
        let by_address = self.field == "x-forwarded-for";
        let address = IpAddr::from([192, 0, 2, if by_address { user as u8 } else { 0 }]);
        let mut request = match self.field {
            "token" => Request::get(format!("{path}?token={}", USERS[user])),
            _ if by_address || user == 0 => Request::get(path),
            field => Request::get(path).header(field, USERS[user]),
        };
        for (name, value) in fields {
            request = request.header(*name, *value);
        }
        request
            .extension(Peer::from(address))
            .body(Full::default())
            .unwrap()
    }

    fn user_of(&self, request: &Request<Full<Bytes>>) -> &'static str {
        let field = request
            .headers()
            .get(self.field)
            .map(|it| it.to_str().unwrap());
        let said = match (self.field, field) {
            ("token", _) => request.uri().query().unwrap(),
            ("x-forwarded-for", Some(address)) => USERS[address[8..].parse::<usize>().unwrap()],
            (_, field) => field.unwrap_or_default(),
        };
        USERS
            .into_iter()
            .find(|user| said.ends_with(user))
            .unwrap_or(USERS[0])
    }

    fn reply(&self, user: &str, path: &str, request: &HeaderMap) -> Response<Full<Bytes>> {
        let (tag, mut reply) = (format!("\"{user}\""), Response::builder());
        for (name, value) in &self.headers {
            reply = reply.header(*name, *value);
        }
        let status = match request.get("if-none-match") {
            _ if user == USERS[0] && self.anonymous != 200 => self.anonymous,
            Some(held) if *held == tag => 304,
            _ => 200,
        };
        let list = if path.ends_with(".m3u8") {
            PLAYLIST
        } else {
            ""
        };
        let body = if status == 304 {
            String::new()
        } else {
            format!("{list}# {path} for {user}\n")
        };
        let reply = reply
            .status(status)
            .header("etag", tag)
            .header("age", self.age);
        reply
            .header("content-type", "text/plain")
            .body(body.into())
            .unwrap()
    }
}

async fn open(folder: Option<&Path>) -> HttpCache {
    let builder = HttpCache::builder(64 << 20).ignore_query(["token"]);
    let builder = builder.stale_if_error(std::time::Duration::from_secs(600));
    folder
        .into_iter()
        .fold(builder, |builder, folder| builder.dir(folder))
        .build()
        .await
        .unwrap()
}

async fn let_tasks_run() {
    for _ in 0..20 {
        tokio::task::yield_now().await;
    }
}

async fn play(site: Site, steps: Vec<Step>) {
    let restarts = steps.iter().any(|step| matches!(step, Step::Restart));
    let folder = restarts.then(|| tempfile::tempdir().unwrap());
    let folder = folder.as_ref().map(|folder| folder.path());
    let pending = Arc::new(Mutex::new(Vec::<oneshot::Sender<bool>>::new()));
    let (model, asked, failures) = (site.clone(), pending.clone(), Arc::new(AtomicUsize::new(0)));
    let failed = failures.clone();
    let origin = service_fn(move |request: Request<Full<Bytes>>| {
        let reply = model.reply(
            model.user_of(&request),
            request.uri().path(),
            request.headers(),
        );
        let ((sender, fails), failed) = (oneshot::channel(), failed.clone());
        asked.lock().push(sender);
        async move {
            Ok::<_, Infallible>(match fails.await {
                Ok(true) => {
                    failed.fetch_add(1, SeqCst);
                    Response::builder()
                        .status(500)
                        .body(Full::default())
                        .unwrap()
                }
                _ => reply,
            })
        }
    });
    let (mut cache, mut clients) = (open(folder).await, Vec::new());
    let last = steps.len();
    for (index, step) in steps.into_iter().chain([Step::Restart]).enumerate() {
        match step {
            Step::Ask { user, path, fields } => {
                let response = cache
                    .layer(origin.clone())
                    .oneshot(site.request(user, path, &fields));
                clients.push((
                    user,
                    path,
                    tokio::spawn(async move {
                        let (head, body) = response.await.unwrap().into_parts();
                        (head.status, body.collect().await.unwrap().to_bytes())
                    }),
                ));
            }
            Step::Answer { which, fails } => {
                let mut pending = pending.lock();
                if let Some(which) = which.checked_rem(pending.len()) {
                    let _ = pending.remove(which).send(fails);
                }
            }
            Step::Restart => {
                while clients.iter().any(|(.., client)| !client.is_finished()) {
                    pending.lock().clear();
                    let_tasks_run().await;
                }
                cache.shutdown().await;
                if index < last {
                    cache = open(folder).await;
                }
            }
        }
        let_tasks_run().await;
    }
    for (user, path, client) in clients {
        let (status, body) = client.await.unwrap();
        let own = site.reply(USERS[user], path, &HeaderMap::new()).into_body();
        let own = own.collect().await.unwrap().to_bytes();
        let is_failure = status == 500 && failures.load(SeqCst) > 0;
        assert!(
            is_failure || body == own,
            "{} got {status} {body:?}",
            USERS[user]
        );
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 300,
        rng_seed: RngSeed::Fixed(9111),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn each_client_gets_what_the_origin_would_have_given_it(
        site in site(),
        steps in prop::collection::vec(step(), 1..30),
    ) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.unwrap().block_on(play(site, steps));
    }
}
