//! Finds the stored response for a request's variant.

use super::found::Found;
use super::serve::{Miss, Serving};
use crate::object::Kind;
use crate::rules::cache_status::Forward;
use crate::sharing;

impl Serving<'_> {
    /// An object of its own, a segment of a title, or another variant with the same body.
    pub(super) async fn look_up(&mut self) -> Result<Found, Box<Miss>> {
        let mut selector = match self.proxy.catalog.find(&self.inbound) {
            Ok((head, stored)) => return Ok(Found::new(head, Some(stored))),
            Err(selector) => selector,
        };
        let mut segment = None;
        if let Some(following) = &mut self.following {
            match following.read().await {
                Ok(found) => return Ok(found),
                Err(other) => selector = other.or(selector),
            }
            segment = following.other.take();
        }
        let selector = selector.ok_or_else(|| Miss::new(Forward::UriMiss, 0))?;

        let objects = self.proxy.catalog.variants(self.inbound.key());
        let objects = objects.map(|(head, stored)| Found::new(head, Some(stored)));
        let mut miss = Miss::new(Forward::VaryMiss, selector);
        for other in segment.into_iter().chain(objects) {
            if let Some(head) = self.proxy.flights.notes.alias(&self.inbound, &other.head) {
                return Ok(Found {
                    head,
                    is_alias: true,
                    ..other
                });
            }
            let is_useful = sharing::may_share_body(&other.head, &other.head)
                && other.head.kind != Kind::LiveManifest
                && (self.can_fill(&other.head) || other.holds(&self.plan(&other.head).spans));
            if miss.twin.is_none() && is_useful && !self.unreadable {
                miss.twin = Some(other);
            }
        }
        Err(miss)
    }
}
