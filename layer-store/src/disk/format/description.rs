//! A stream's description as its record holds it.

use bytes::{Buf, BufMut, Bytes};

use crate::{Axis, Description, Fetching, Live, Track};

impl Description {
    /// The tracks and meta in their stored form. The version is stored beside them.
    pub fn to_bytes(&self) -> Bytes {
        let mut out = Vec::new();
        out.put_u32_le(self.tracks.len() as u32);
        for track in &self.tracks {
            let fields = encode_track(track);
            out.put_u32_le(fields.len() as u32);
            out.put_slice(&fields);
        }
        out.put_slice(&self.meta);
        out.into()
    }

    /// The valid description whose stored form is `bytes`, if there is one.
    pub fn from_bytes(version: &[u8], mut bytes: &[u8]) -> Option<Self> {
        let count = bytes.try_get_u32_le().ok()?;
        let tracks = (0..count).map(|_| {
            let length = bytes.try_get_u32_le().ok()?;
            decode_track(bytes.split_off(..length as usize)?)
        });
        let description = Self::new(
            Bytes::copy_from_slice(version),
            tracks.collect::<Option<_>>()?,
        )
        .with_meta(Bytes::copy_from_slice(bytes));
        description.validate().is_ok().then_some(description)
    }
}

fn encode_track(track: &Track) -> Vec<u8> {
    // No `..`: a new field must be added here, after the utilities, where older releases skip it.
    let Track {
        axis,
        length,
        units_per_second,
        utilities,
        fetching,
        consolidates,
        start,
        is_fetched,
        live,
        source,
        timing,
    } = track;
    let (ordered, grain, run) = match *fetching {
        Fetching::Ranges { grain, run } => (0, grain, run),
        Fetching::Ordered { grain } => (1, grain, 0),
    };
    let axis = match axis {
        Axis::Time => 0,
        Axis::Bytes => 1,
    };
    let mut out = vec![axis, ordered, u8::from(*consolidates), track.layers()];
    for number in [*length, *units_per_second, grain, run] {
        out.put_u64_le(number);
    }
    utilities
        .iter()
        .for_each(|utility| out.put_f64_le(*utility));
    if *start != 0 || !is_fetched || live.is_some() || source.is_some() || timing.is_some() {
        out.extend([*is_fetched, live.is_some(), source.is_some()].map(u8::from));
        out.put_u16_le(source.unwrap_or(0));
        out.put_u64_le(*start);
        out.put_u64_le(live.map_or(0, Live::kept_units));
    }
    if let Some(timing) = timing {
        out.put_u16_le(timing.offsets().len() as u16);
        out.put_u64_le(timing.step().as_nanos() as u64);
        timing
            .offsets()
            .iter()
            .for_each(|&offset| out.put_u64_le(offset));
    }
    out
}

fn decode_track(mut bytes: &[u8]) -> Option<Track> {
    let [axis, ordered, consolidates, layers] = bytes.try_get_u32_le().ok()?.to_le_bytes();
    let mut number = || bytes.try_get_u64_le().ok();
    let (length, units_per_second, grain, run) = (number()?, number()?, number()?, number()?);
    let fetchings = [Fetching::Ranges { grain, run }, Fetching::Ordered { grain }];
    let mut track = Track {
        axis: *[Axis::Time, Axis::Bytes].get(usize::from(axis))?,
        length,
        units_per_second,
        utilities: (0..layers)
            .map(|_| number().map(f64::from_bits))
            .collect::<Option<_>>()?,
        fetching: *fetchings.get(usize::from(ordered))?,
        consolidates: consolidates != 0,
        start: 0,
        is_fetched: true,
        live: None,
        source: None,
        timing: None,
    };
    if let Some((flags, mut bytes)) = bytes.split_first_chunk() {
        let [is_fetched, is_live, is_derived] = flags.map(|flag| flag != 0);
        track.source = is_derived.then_some(bytes.try_get_u16_le().ok()?);
        (track.start, track.is_fetched) = (bytes.try_get_u64_le().ok()?, is_fetched);
        let keep = bytes.try_get_u64_le().ok()?;
        track.live = is_live.then_some(Live { keep, is_fetched });
        if let Ok(count @ 1..) = bytes.try_get_u16_le() {
            let step = std::time::Duration::from_nanos(bytes.try_get_u64_le().ok()?);
            let offsets = (0..count).map(|_| bytes.try_get_u64_le().ok());
            track.timing = Some(crate::Timing::of_steps(
                step,
                offsets.collect::<Option<_>>()?,
            )?);
        }
    }
    Some(track)
}
