//! Serves the byte ranges that a live playlist lists, and makes segments of those that are parts.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use http::request::Parts;
use http::{Method, StatusCode, header, response};
use http_body_util::BodyExt;
use mocha_http_model::title::{Joint, Slice};

use super::{Proxy, Response};
use crate::Body;
use crate::inbound::Inbound;
use crate::origin::InnerBody;
use crate::origin::slicing::{self, Detour};
use crate::rules::cache_status::CACHE_STATUS;
use crate::rules::range::Spec;
use crate::sharing;

/// The most bytes of a segment that is made of its parts.
const MAX_JOINED: u64 = 64 << 20;

impl Proxy {
    /// The key of the slice that a request is for, if a live playlist lists its range.
    pub(super) fn slice_key(&self, inbound: &Inbound, specs: &[Spec]) -> Option<String> {
        let [Spec::Span(range)] = specs else {
            return None;
        };
        let key = (self.titles.library).slice_key(inbound.key(), range.clone())?;
        // These ask for one version of the file, which a slice is not tied to. The other conditions
        // only name a version that the client has, as a browser does after an earlier part.
        let demands = [
            header::IF_MATCH,
            header::IF_RANGE,
            header::IF_UNMODIFIED_SINCE,
        ];
        let has_demand = demands
            .iter()
            .any(|name| inbound.headers.contains_key(name));
        (inbound.method == Method::GET && !has_demand).then_some(key)
    }

    /// Answers a request for the slice `key`. Whatever else the origin says goes the usual way.
    pub(super) async fn serve_slice(
        self: &Arc<Self>,
        inbound: Arc<Inbound>,
        specs: Vec<Spec>,
        key: String,
    ) -> Response {
        let mut whole = Inbound::clone(&inbound);
        whole.request.set_key(key.clone());
        // A file may grow within the second that a date resolves.
        whole.request.headers.remove(header::IF_MODIFIED_SINCE);
        let (mut head, body) = self.serve(Arc::new(whole), Vec::new()).await.into_parts();
        match Slice::of(&key) {
            Some(slice) if head.status == StatusCode::OK => slice.make_part(&mut head),
            _ if head.status == StatusCode::NOT_MODIFIED => {
                Slice::take_file_length(&mut head.headers);
            }
            _ if head.status.is_server_error() => {}
            _ => return self.serve(inbound, specs).await,
        }
        Response::from_parts(head, body)
    }

    /// Stores a finished segment from its parts, if viewers have asked for those. It takes the
    /// segment's flight at once, so that whoever asks for the segment waits for it.
    pub(super) fn join(self: &Arc<Self>, viewer: &Inbound, joint: Joint) {
        // It may have been stored while it grew, before any playlist had told of that.
        let end = joint.parts.last().map_or(0, |part| part.end);
        for (_, stored) in self.catalog.variants(&joint.file) {
            if stored.length() < end {
                stored.stream.purge(self.clock.now());
            }
        }
        let is_wanted = joint.parts.iter().any(|part| {
            let mut slices = [part.clone(), part.start..u64::MAX].into_iter();
            slices.any(|range| self.holds_slice(&joint.file, range))
        });
        let place = is_wanted.then(|| self.vacant_place(&joint.segment));
        let Some((mut inbound, place)) = place.flatten().and_then(|place| {
            let inbound = self.request_for(viewer, &joint.segment, &place)?;
            Some((inbound, place))
        }) else {
            return;
        };
        let joining = Arc::new(Joining {
            proxy: self.clone(),
            inbound: inbound.clone(),
            joint,
        });
        let detour = Detour(Arc::new(move |parts| {
            let joining = joining.clone();
            Box::pin(async move {
                match joining.answer(parts.clone()).await {
                    Some(response) => Ok(response),
                    None => slicing::send(&joining.inbound, parts).await,
                }
            })
        }));
        inbound.extensions.insert(detour);
        let flight = self.fetch_segment(inbound, place);
        self.host.spawn(async move { _ = flight.await });
    }

    fn holds_slice(&self, file: &str, range: Range<u64>) -> bool {
        let key = Slice { file, range }.key();
        self.host.cache().stream(&*key).is_some()
    }
}

/// A segment that is being made of its parts.
struct Joining {
    proxy: Arc<Proxy>,
    /// The request for the segment.
    inbound: Inbound,
    joint: Joint,
}

impl Joining {
    /// What the origin would answer to `request`, if the parts show that.
    async fn answer(&self, request: Parts) -> Option<http::Response<InnerBody>> {
        let Joint { parts, segment, .. } = &self.joint;
        let (start, end) = (parts.first()?.start, parts.last()?.end);
        let (mut body, mut last) = (Vec::new(), None);
        for part in parts.iter().filter(|_| end - start <= MAX_JOINED) {
            if part.start == start + body.len() as u64 {
                let (head, bytes) = self.part(part).await?;
                body.extend_from_slice(&bytes);
                last = Some(head);
            }
        }
        let mut head = last.filter(|_| start + body.len() as u64 == end)?;
        let mut fields = head.headers.clone();
        match Slice::of(segment) {
            Some(slice) if slice.range.end != end => return None,
            Some(_) => {}
            None if Slice::take_file_length(&mut fields) == Some(end) => head.headers = fields,
            None => head = self.rest(request, &mut body).await?,
        }
        head.headers.remove(&CACHE_STATUS);
        head.headers
            .insert(header::CONTENT_LENGTH, body.len().into());
        Some(http::Response::from_parts(head, slicing::full(body.into())))
    }

    /// A part, or all from its start if a preload hint has brought that. One that is not held is
    /// fetched for the viewers who are about to ask for it.
    async fn part(&self, range: &Range<u64>) -> Option<(response::Parts, Bytes)> {
        let (file, rest) = (&*self.joint.file, range.start..u64::MAX);
        let is_hinted = !self.proxy.holds_slice(file, range.clone())
            && self.proxy.holds_slice(file, rest.clone());
        let range = if is_hinted { rest } else { range.clone() };
        let mut inbound = self.inbound.clone();
        inbound.request.set_key(Slice { file, range }.key());
        inbound.is_own = true;
        let response = self.proxy.serve(Arc::new(inbound), Vec::new()).await;
        let (head, source) = response.into_parts();
        let may_store = sharing::may_store(&self.inbound, head.status, &head.headers);
        let body = (head.status == StatusCode::OK && may_store).then(|| Body::new(source, None))?;
        Some((head, body.collect().await.ok()?.to_bytes()))
    }

    /// Asks for the last byte of `body` and all after it, since only the origin knows where a file
    /// ends. Adds what is new, and gives the head of the whole.
    async fn rest(&self, mut request: Parts, body: &mut Vec<u8>) -> Option<response::Parts> {
        let last = body.pop()?;
        let slice = Slice {
            file: &self.joint.file,
            range: body.len() as u64..u64::MAX,
        };
        slice.ask(&mut request.headers);
        let (mut head, mut rest) = self.inbound.upstream.send(request).await.ok()?.into_parts();
        let length = slice.make_whole(&mut head);
        let length = length.then(|| Slice::take_file_length(&mut head.headers))??;
        let at = Some(body.len()).filter(|_| length <= MAX_JOINED)?;
        while let Some(frame) = rest.frame().await.filter(|_| body.len() as u64 <= length) {
            body.extend_from_slice(frame.ok()?.data_ref().map_or(&[], |data| data));
        }
        (body.get(at) == Some(&last) && body.len() as u64 == length).then_some(head)
    }
}
