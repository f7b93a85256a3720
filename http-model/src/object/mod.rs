//! A stored response apart from its body.

mod head;

pub use self::head::{Head, Kind, put_field, strip, take_field};
