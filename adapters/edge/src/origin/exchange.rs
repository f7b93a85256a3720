//! One request to a route's origin, or to its backup.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use http::uri::Authority;
use http::{HeaderMap, Method, Request, Response, StatusCode, header};
use http_body_util::Either;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use super::pool::{Download, Failure, Pool};
use super::{Address, Bucket, Upload, climbs, location};
use crate::site::host_of;
use crate::{BoxError, Limits, words};

/// How often an upload is checked for a stall.
const UPLOAD_CHECK: Duration = Duration::from_millis(250);
/// How long the backup is asked first, once the origin has given no response.
const SHUN: Duration = Duration::from_secs(5);

pub(crate) type Reply = Response<Either<Download, String>>;

/// A server, and the connections to it.
#[derive(Debug)]
pub(crate) struct Target {
    pub(crate) address: Address,
    pub(crate) pool: Arc<Pool>,
}

/// Which `Host` an origin gets.
#[derive(Debug)]
pub(crate) enum HostField {
    Own,
    Named(Authority),
    Clients,
}

#[derive(Debug)]
pub(crate) struct Origin {
    pub(crate) primary: Target,
    pub(crate) backup: Option<Target>,
    pub(crate) host: HostField,
    pub(crate) headers: HeaderMap,
    pub(crate) bucket: Option<Bucket>,
    pub(crate) limits: Limits,
    pub(crate) shunned_until: Mutex<Option<Instant>>,
}

impl Origin {
    /// The answer to a path that the origin must not be asked for.
    pub(crate) fn refusal(&self, path: &str) -> Option<Response<String>> {
        let mut targets = [&self.primary].into_iter().chain(&self.backup);
        if targets.any(|target| target.address.is_escaped_by(path))
            || self.bucket.is_some() && climbs(path)
        {
            return Some(words::text(
                StatusCode::BAD_REQUEST,
                "the path may not hold \"..\"",
            ));
        }
        (self.bucket.is_some() && path.ends_with('/')).then(|| words::bare(StatusCode::NOT_FOUND))
    }

    pub(super) async fn send(&self, request: Parts, body: Upload) -> Result<Reply, BoxError> {
        let patience = self.limits.origin_timeout;
        let Some(backup) = &self.backup else {
            let outcome = self.ask(&self.primary, &request, body, patience).await;
            return outcome.map_err(|failure| failure.cause);
        };
        let is_read = [Method::GET, Method::HEAD].contains(&request.method);
        let can_repeat = is_read && body.progress().is_none();
        let (is_shunned, mut order) = (self.is_shunned(), [&self.primary, backup]);
        order.rotate_left(is_shunned.into());
        // The cache waits for both together as long as for one.
        let share = if can_repeat { patience / 2 } else { patience };
        let first = self.ask(order[0], &request, body, share).await;
        if !is_shunned {
            self.note(first.as_ref().err());
        }
        let (first, body) = match first {
            Ok(reply) if can_repeat && matches!(reply.status().as_u16(), 500 | 502..=504) => {
                (Ok(reply), Upload::default())
            }
            Ok(reply) => return Ok(reply),
            Err(Failure { cause, unsent }) => match unsent.or(can_repeat.then(Upload::default)) {
                Some(body) => (Err(cause), body),
                None => return Err(cause),
            },
        };
        self.ask(order[1], &request, body, patience).await.or(first)
    }

    /// When the time is up, one request tries the origin while the others still go round it.
    fn is_shunned(&self) -> bool {
        let (mut until, now) = (self.shunned_until.lock(), Instant::now());
        match &mut *until {
            Some(until) if *until <= now => *until = now + SHUN,
            until => return until.is_some(),
        }
        false
    }

    fn note(&self, failure: Option<&Failure>) {
        let until = failure.map(|_| Instant::now() + SHUN);
        let earlier = std::mem::replace(&mut *self.shunned_until.lock(), until);
        let origin = &self.primary.address;
        match (earlier, failure) {
            (None, Some(Failure { cause, .. })) => {
                tracing::warn!("{origin} gives no response, so its backup is asked: {cause}")
            }
            (Some(_), None) => tracing::info!("{origin} answers again"),
            _ => {}
        }
    }

    async fn ask(
        &self,
        target: &Target,
        request: &Parts,
        body: Upload,
        patience: Duration,
    ) -> Result<Reply, Failure> {
        let fail = |cause| Failure {
            cause,
            unsent: None,
        };
        let host = match &self.host {
            HostField::Own => None,
            HostField::Named(name) => Some(name.clone()),
            HostField::Clients => {
                host_of(request).and_then(|host| host.rsplit('@').next()?.parse().ok())
            }
        };
        let host = host.unwrap_or_else(|| target.address.authority.clone());
        let shaped = self
            .shape(target, host.clone(), request, body)
            .map_err(fail)?;
        let reply = self.exchange(target, shaped, patience).await?;
        let mut reply = match &self.bucket {
            Some(_) => Bucket::screen(reply),
            None => reply,
        };
        let servers = [target, &self.primary].into_iter().chain(&self.backup);
        location::rewrite(
            reply.headers_mut(),
            &host,
            servers.map(|each| &each.address),
        );
        Ok(reply)
    }

    fn shape(
        &self,
        target: &Target,
        host: Authority,
        request: &Parts,
        body: Upload,
    ) -> Result<Request<Upload>, BoxError> {
        let mut shaped = Request::new(body);
        let path = request
            .uri
            .path_and_query()
            .map_or("/", |path| path.as_str());
        *shaped.uri_mut() = target.address.uri(host, path)?;
        *shaped.method_mut() = request.method.clone();
        let headers = shaped.headers_mut();
        *headers = request.headers.clone();
        headers.remove(header::HOST);
        if self.bucket.is_some() {
            Bucket::clean(headers);
        }
        headers.extend(self.headers.clone());
        if let Some(bucket) = &self.bucket {
            bucket.sign(&mut shaped)?;
        }
        Ok(shaped)
    }

    /// Waits for the response, and blames a silence on the side that keeps it.
    async fn exchange(
        &self,
        target: &Target,
        request: Request<Upload>,
        patience: Duration,
    ) -> Result<Reply, Failure> {
        let silent = || Failure {
            cause: io::Error::from(io::ErrorKind::TimedOut).into(),
            unsent: None,
        };
        let refuse = |status| Ok(words::bare(status).map(Either::Right));
        let progress = request.body().progress();
        let mut exchange = pin!(target.pool.send(request, patience));
        let Some(progress) = progress else {
            let response = timeout(patience, exchange).await.map_err(|_| silent())??;
            return Ok(response.map(Either::Left));
        };
        loop {
            let outcome = timeout(UPLOAD_CHECK, &mut exchange).await;
            let progress = *progress.lock();
            let silence = progress.moved_at.elapsed();
            match outcome {
                Ok(Ok(response)) => return Ok(response.map(Either::Left)),
                Ok(Err(failure)) => return progress.refusal.map_or(Err(failure), refuse),
                Err(_) if progress.awaits_client && silence > self.limits.request_timeout => {
                    return refuse(StatusCode::REQUEST_TIMEOUT);
                }
                Err(_) if !progress.awaits_client && silence > patience => return Err(silent()),
                Err(_) => {}
            }
        }
    }
}
