//! A scriptable origin, a literal client, and the proxy as a child process.

mod browser;
mod client;
pub(crate) mod hls;
mod host;
mod media;
mod origin;
mod proxy;

use std::time::{Duration, Instant};

pub(crate) use self::browser::{browse, try_browse};
pub(crate) use self::client::{Connection, Response};
pub(crate) use self::media::{ffmpeg, from_bucket};
pub(crate) use self::origin::{File, Framing, Gate, Origin, Reply, Request};
pub(crate) use self::proxy::{Proxy, free_address};

pub(crate) const KIB: usize = 1 << 10;
pub(crate) const MIB: usize = 1 << 20;
/// Long enough for a loaded machine. Nothing that passes waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

/// Bytes in which a wrong offset or a wrong `seed` shows within any eight.
pub(crate) fn content(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(length + 8);
    for word in 0..length.div_ceil(8) as u64 {
        let mixed = (word + (seed << 40) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bytes.extend_from_slice(&mixed.to_le_bytes());
    }
    bytes.truncate(length);
    bytes
}

#[track_caller]
pub(crate) fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// An origin with one file at every path, and a proxy in front of it.
pub(crate) fn serving(file: &File, flags: &str) -> (Origin, Proxy) {
    let file = file.clone();
    scripted(flags, move |request| file.answer(request))
}

/// An origin that answers as `script` says, and a proxy in front of it.
pub(crate) fn scripted(
    flags: &str,
    script: impl Fn(&Request) -> Reply + Send + Sync + 'static,
) -> (Origin, Proxy) {
    let origin = Origin::start(script);
    let proxy = Proxy::start(&origin.url(), flags);
    (origin, proxy)
}

/// Header fields in the order sent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Fields(Vec<(String, String)>);

impl Fields {
    fn parse(fields: &[httparse::Header<'_>]) -> Self {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self(
            fields
                .iter()
                .map(|field| (field.name.to_owned(), text(field.value)))
                .collect(),
        )
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        let found = self
            .0
            .iter()
            .find(|(each, _)| each.eq_ignore_ascii_case(name));
        found.map(|(_, value)| &**value)
    }

    /// Replaces a field. An empty value removes it.
    fn set(&mut self, name: &str, value: &str) {
        self.0.retain(|(each, _)| !each.eq_ignore_ascii_case(name));
        self.0
            .extend((!value.is_empty()).then(|| (name.to_owned(), value.to_owned())));
    }
}

/// Reads up to and including the first empty line, or as much as there is.
fn read_head(input: &mut impl std::io::BufRead) -> Vec<u8> {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n")
        && input
            .read_until(b'\n', &mut head)
            .is_ok_and(|count| count > 0)
    {}
    head
}
