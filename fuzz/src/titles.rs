//! Versions of a manifest, one after another, and the stored form of a title.

#[allow(dead_code)]
#[path = "../../http-model/tests/library/host.rs"]
mod host;

/// `input` is manifests, apart by zero bytes.
pub fn run(input: &[u8]) {
    host::exercise(input);
}
