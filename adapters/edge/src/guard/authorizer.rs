//! Asking an outside service about each request, as nginx's `auth_request` does.

use std::time::Duration;

use http::request::Parts;
use http::{HeaderValue, Request, Response, StatusCode, Uri, header};
use http_body_util::{BodyExt, Limited};
use mocha_http_model::rules::{conditional::CONDITIONS, fields};
use mocha_tower::Peer;
use tokio::time::timeout;

use crate::origin::{Target, Upload};
use crate::site::host_of;
use crate::{Address, BoxError, RouteError, words};

/// An answer's body is read so that its connection can be used again, but no more than this.
const BODY_BYTES: usize = 16 << 10;
const BODY_TIME: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Authorizer {
    target: Target,
    url: Uri,
}

impl Authorizer {
    pub(crate) fn new(
        url: &Uri,
        connect: impl FnOnce(Address) -> Result<Target, RouteError>,
    ) -> Result<Self, RouteError> {
        let (scheme, host) = (url.scheme_str(), url.authority().map(|host| host.as_str()));
        let address = format!("{}://{}", scheme.unwrap_or(""), host.unwrap_or("")).parse();
        let address = address.map_err(|cause| RouteError(format!("`auth-request`: {cause}")))?;
        Ok(Self {
            target: connect(address)?,
            url: url.clone(),
        })
    }

    /// The refusal that the client gets, if the service does not allow its request.
    pub(crate) async fn refusal(
        &self,
        request: &Parts,
        peer: Peer,
        patience: Duration,
    ) -> Result<Option<Response<String>>, BoxError> {
        let once = || {
            self.target
                .pool
                .send(self.question(request, peer), patience)
        };
        // The service may have closed an idle connection just then.
        let twice = async {
            match once().await {
                Err(failure) if failure.unsent.is_none() => once().await,
                outcome => outcome,
            }
        };
        let answer = timeout(patience, twice)
            .await?
            .map_err(|failure| failure.cause)?;
        let (answer, body) = answer.into_parts();
        tokio::spawn(timeout(BODY_TIME, Limited::new(body, BODY_BYTES).collect()));
        match answer.status {
            status if status.is_success() => Ok(None),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                let mut refusal = words::bare(answer.status);
                for challenge in answer.headers.get_all(header::WWW_AUTHENTICATE) {
                    (refusal.headers_mut()).append(header::WWW_AUTHENTICATE, challenge.clone());
                }
                Ok(Some(refusal))
            }
            status => Err(format!("it answered {status}").into()),
        }
    }

    fn question(&self, request: &Parts, peer: Peer) -> Request<Upload> {
        let mut question = Request::new(Upload::default());
        *question.uri_mut() = self.url.clone();
        let headers = question.headers_mut();
        *headers = request.headers.clone();
        fields::remove_hop_by_hop(headers);
        mocha_http_model::join_cookies(headers);
        let own = [
            header::HOST,
            header::CONTENT_LENGTH,
            header::EXPECT,
            header::RANGE,
        ];
        for name in own.iter().chain(&CONDITIONS) {
            headers.remove(name);
        }
        let scheme = if peer.secure == Some(true) {
            "https"
        } else {
            "http"
        };
        let target = request.uri.path_and_query();
        // Each replaces what the client says of itself.
        for (name, value) in [
            (
                "x-original-uri",
                target.map_or("/", |target| target.as_str()),
            ),
            ("x-original-method", request.method.as_str()),
            ("x-forwarded-host", host_of(request).unwrap_or("")),
            ("x-forwarded-proto", scheme),
            ("x-forwarded-for", &peer.address.to_string()),
        ] {
            let value = HeaderValue::from_str(value);
            headers.insert(name, value.unwrap_or(HeaderValue::from_static("")));
        }
        question
    }
}
