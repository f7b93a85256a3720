//! The addresses of one representation in one period.

use roxmltree::Node;

use super::template::{self, Values};
use super::timing::{Period, Slot, Timing};
use super::{children, number};
use crate::manifest::{Entry, Expansion, Listing, Location, Look, Media, Medium};

pub(super) struct Representation<'a> {
    /// The element itself, then those that it inherits from.
    pub(super) levels: [Node<'a, 'a>; 3],
    pub(super) base: Location,
}

impl<'a> Representation<'a> {
    pub(super) fn id(&self) -> &'a str {
        self.levels[0].attribute("id").unwrap_or_default()
    }

    pub(super) fn medium(&self) -> Medium {
        let named = |name| self.levels.iter().find_map(|level| level.attribute(name));
        match named("contentType")
            .or(named("mimeType"))
            .and_then(|name| name.split('/').next())
        {
            Some("video") | None => Medium::Video,
            Some("audio") => Medium::Audio,
            Some(_) => Medium::Other,
        }
    }

    pub(super) fn look(&self) -> Look {
        Look {
            height: number(&self.levels[..2], "height").unwrap_or(0),
            bandwidth: number(&self.levels[..1], "bandwidth").unwrap_or(0),
        }
    }

    fn inherited(&self, name: &'static str) -> Vec<Node<'a, 'a>> {
        let levels = self.levels.iter();
        levels
            .filter_map(|level| children(*level, name).next())
            .collect()
    }

    fn expand(&self, template: &str, number: u64, time: u64) -> Option<String> {
        let values = Values {
            id: self.id(),
            bandwidth: self.look().bandwidth,
            number,
            time,
        };
        template::expand(template, values)
    }

    /// Counts its segments in `listing`, and adds those from the mark `from` on.
    pub(super) fn list(
        &self,
        period: &Period,
        from: u64,
        listing: &mut Listing,
        expansion: &mut Expansion,
    ) -> Option<()> {
        let lists = self.inherited("SegmentList");
        let templates = self.inherited("SegmentTemplate");
        let mut entries = std::mem::take(&mut listing.entries);
        let mut push = |slot: Slot, reference: &str| {
            let address = expansion.resolve(&self.base, reference)?;
            entries.push(Entry {
                mark: slot.mark,
                until: slot.until,
                duration: expansion.segment(slot.seconds)?,
                media: address.map(|address| Media {
                    address,
                    range: None,
                }),
                stamp: 0,
            });
            Some(())
        };
        if let Some(&list) = lists.first() {
            let urls: Vec<_> = children(list, "SegmentURL").collect();
            let timing = Timing::of(&lists, period)?;
            for slot in timing.slots(Some(urls.len() as u64), from, listing)? {
                let url = urls.get(usize::try_from(slot.index).ok()?)?;
                // Byte ranges of one file are cached as that file.
                if let (Some(media), None) = (url.attribute("media"), url.attribute("mediaRange")) {
                    push(slot, media)?;
                }
            }
        } else if let Some(media) = templates.iter().find_map(|node| node.attribute("media")) {
            let timing = Timing::of(&templates, period)?;
            for slot in timing.slots(None, from, listing)? {
                let number = timing.start_number.checked_add(slot.index)?;
                push(slot, &self.expand(media, number, slot.time)?)?;
            }
        }
        listing.entries = entries;
        Some(())
    }

    /// Its initialisation segment, and the files that hold its segments as byte ranges.
    pub(super) fn files(&self, expansion: &mut Expansion) -> Option<Vec<String>> {
        let (lists, templates) = (
            self.inherited("SegmentList"),
            self.inherited("SegmentTemplate"),
        );
        let template = (templates.iter()).find_map(|node| node.attribute("initialization"));
        let template = template.and_then(|template| self.expand(template, 0, 0));
        let mut references: Vec<_> = template.as_deref().into_iter().collect();
        for node in [&lists[..], &templates, &self.inherited("SegmentBase")].concat() {
            let sources = children(node, "Initialization");
            references.extend(sources.filter_map(|source| source.attribute("sourceURL")));
            let ranges = children(node, "SegmentURL").filter(|url| url.has_attribute("mediaRange"));
            references.extend(ranges.map(|url| url.attribute("media").unwrap_or_default()));
        }
        references.extend((lists.is_empty() && templates.is_empty()).then_some(""));
        references.dedup();
        let addresses = references.into_iter();
        let addresses = addresses.map(|reference| expansion.resolve(&self.base, reference));
        Some(
            addresses
                .collect::<Option<Vec<_>>>()?
                .into_iter()
                .flatten()
                .collect(),
        )
    }
}
