//! What RFC 9110, 9111, 9211 and 9213 ask of a shared cache, as functions of headers and time.

pub mod cache_status;
pub mod cmcd;
pub mod conditional;
pub mod directives;
pub mod fields;
pub mod freshness;
pub mod hint;
pub mod key;
pub mod range;
pub mod signed;
pub mod storable;
pub mod vary;
