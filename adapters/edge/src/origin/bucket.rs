//! Reading a private S3-compatible bucket, and lending clients nothing else of the credentials.

use std::path::Path;

use http::{HeaderMap, Request, StatusCode, header};
use http_body_util::Either;

use super::Upload;
use super::exchange::Reply;
use crate::{BoxError, BucketSettings, RouteError, Secret, words};

#[cfg_attr(not(feature = "s3"), allow(dead_code))]
pub(crate) struct Bucket {
    region: String,
    access_key: String,
    secret_key: String,
    session_token: Option<String>,
}

impl Bucket {
    pub(crate) fn new(settings: &BucketSettings, folder: &Path) -> Result<Self, RouteError> {
        RouteError::unless(cfg!(feature = "s3"), "this build lacks the feature `s3`")?;
        let env = |name: &str| Secret::Env { env: name.into() }.read(folder);
        let token = settings
            .session_token
            .as_ref()
            .map(|token| token.read(folder));
        let token = token.transpose()?;
        let (access_key, secret_key, session_token) =
            match (&settings.access_key, &settings.secret_key) {
                (Some(id), Some(key)) => (id.read(folder)?, key.read(folder)?, token),
                (None, None) => (
                    env("AWS_ACCESS_KEY_ID")?,
                    env("AWS_SECRET_ACCESS_KEY")?,
                    token.or(env("AWS_SESSION_TOKEN").ok()),
                ),
                _ => {
                    return Err(RouteError::of(
                        "give both `access-key` and `secret-key`, or neither",
                    ));
                }
            };
        let region = settings.region.clone().or(env("AWS_REGION").ok());
        let region = region.unwrap_or_else(|| "us-east-1".into());
        let is_word =
            |text: &String| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
        let are_words = [&region, &access_key, &secret_key]
            .into_iter()
            .chain(&session_token)
            .all(is_word);
        RouteError::unless(
            are_words,
            "a bucket's region and keys are ASCII, without spaces",
        )?;
        Ok(Self {
            region,
            access_key,
            secret_key,
            session_token,
        })
    }

    /// Removes what a client could tell the bucket in our name.
    pub(crate) fn clean(headers: &mut HeaderMap) {
        let is_for_bucket = |name: &&header::HeaderName| {
            ["x-amz-", "x-goog-"]
                .iter()
                .any(|start| name.as_str().starts_with(start))
        };
        let names: Vec<_> = headers.keys().filter(is_for_bucket).cloned().collect();
        for name in names.into_iter().chain([header::AUTHORIZATION]) {
            headers.remove(name);
        }
    }

    /// Signs a GET or HEAD. The query is dropped, since it could ask for an ACL, a listing or an
    /// old version.
    #[cfg(feature = "s3")]
    pub(super) fn sign(&self, request: &mut Request<Upload>) -> Result<(), BoxError> {
        use aws_sigv4::http_request::{
            PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest,
            SigningSettings, UriPathNormalizationMode, sign,
        };
        use mocha_http_model::rules::fields::tells_of_url;
        use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

        /// S3 signs this spelling of a path, whichever it was sent.
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
            .remove(b'/')
            .remove(b'-')
            .remove(b'.')
            .remove(b'_')
            .remove(b'~');

        if ![http::Method::GET, http::Method::HEAD].contains(request.method()) {
            return Err("a private bucket takes only GET and HEAD".into());
        }
        // SeaweedFS would check the signature against the URL that these tell of.
        let headers = request.headers_mut();
        while let Some(name) = headers.keys().find(|name| tells_of_url(name)).cloned() {
            headers.remove(name);
        }
        let path: Vec<u8> = percent_decode_str(request.uri().path()).collect();
        let mut uri = request.uri().clone().into_parts();
        uri.path_and_query = Some(percent_encode(&path, ESCAPED).to_string().parse()?);
        // The signer leaves a default port out of the host, so the request has to as well.
        if let (Some(scheme), Some(host)) = (&uri.scheme, &uri.authority) {
            let bare = host.host().parse()?;
            if super::address::port_of(scheme, &bare) == super::address::port_of(scheme, host) {
                uri.authority = Some(bare);
            }
        }
        *request.uri_mut() = http::Uri::from_parts(uri)?;

        let mut settings = SigningSettings::default();
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
        let (id, key, token) = (
            &self.access_key,
            &self.secret_key,
            self.session_token.clone(),
        );
        let identity = aws_credential_types::Credentials::new(id, key, token, None, "route").into();
        let parameters = aws_sigv4::sign::v4::SigningParams::builder()
            .identity(&identity)
            .region(&self.region)
            .name("s3")
            .time(std::time::SystemTime::now())
            .settings(settings)
            .build()?;
        let signed = (request.headers().iter())
            .filter(|(name, _)| name.as_str().starts_with("x-amz-"))
            .filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)));
        let (method, url) = (request.method().as_str(), request.uri().to_string());
        let signable = SignableRequest::new(method, url, signed, SignableBody::Bytes(&[]))?;
        let (instructions, _) = sign(signable, &parameters.into())?.into_parts();
        instructions.apply_to_request_http1x(request);
        Ok(())
    }

    #[cfg(not(feature = "s3"))]
    pub(super) fn sign(&self, _: &mut Request<Upload>) -> Result<(), BoxError> {
        Err("this build lacks the feature `s3`".into())
    }

    /// Withholds a listing, and the text of an error, which can quote the signed request.
    pub(super) fn screen(reply: Reply) -> Reply {
        let (status, headers) = (reply.status(), reply.headers());
        let kind = headers
            .get(header::CONTENT_TYPE)
            .and_then(|kind| kind.to_str().ok());
        let is_object =
            headers.contains_key(header::ETAG) || headers.contains_key(header::LAST_MODIFIED);
        if status.is_success() && !is_object && kind.is_some_and(|kind| kind.contains("/xml")) {
            return words::bare(StatusCode::NOT_FOUND).map(Either::Right);
        } else if status.as_u16() < 400 {
            return reply;
        }
        let (mut head, _) = reply.into_parts();
        for name in [
            header::CONTENT_TYPE,
            header::CONTENT_ENCODING,
            header::TRANSFER_ENCODING,
        ] {
            head.headers.remove(name);
        }
        head.headers.insert(header::CONTENT_LENGTH, 0.into());
        Reply::from_parts(head, Either::Right(String::new()))
    }
}

impl std::fmt::Debug for Bucket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Bucket")
            .field("region", &self.region)
            .finish_non_exhaustive()
    }
}
