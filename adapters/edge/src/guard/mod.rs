//! Who may ask. These checks come before the cache, so hits pass them too.

mod authorizer;
mod gate;
mod signed;

pub(crate) use self::authorizer::Authorizer;
pub(crate) use self::gate::{admit, route_of};
pub(crate) use self::signed::split_signature;
pub use self::signed::{Unsigned, UrlSigner};
