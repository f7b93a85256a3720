//! A route as an operator writes it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use http::uri::Authority;
use http::{HeaderName, Method, StatusCode, Uri};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::Secret;
use crate::Address;

/// What a route does. With serde, the keys are these names with hyphens.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct RouteSettings {
    /// Where requests go. A route needs one.
    #[serde(deserialize_with = "one")]
    pub origin: Option<Address>,
    /// Where they go while the origin fails. It must hold the same files.
    #[serde(deserialize_with = "one")]
    pub backup: Option<Address>,
    /// The `Host` that both get, if it is not their own.
    #[serde(deserialize_with = "one")]
    pub origin_host: Option<Authority>,
    /// They get the client's `Host`, and each host has its own objects.
    pub keep_host: bool,
    /// A PEM file of the authorities that are trusted, in place of the system's.
    pub origin_ca: Option<PathBuf>,
    /// Its name in the log and the metrics, in place of its host and prefix.
    pub name: Option<String>,
    /// The methods that it takes. `GET` brings `HEAD`. The default is all, but with a signing key
    /// or a bucket, only those two.
    #[serde(deserialize_with = "some_list")]
    pub methods: Option<Vec<Method>>,
    /// Headers for the origin, in place of any that the client sends.
    #[serde(deserialize_with = "table")]
    pub headers: Vec<(HeaderName, Secret)>,
    /// Headers for the client, in place of any that the origin sends.
    #[serde(deserialize_with = "table")]
    pub response_headers: Vec<(HeaderName, Secret)>,
    /// The client's headers that neither the cache nor the origin gets.
    #[serde(deserialize_with = "list")]
    pub remove_headers: Vec<HeaderName>,
    /// Query keys to leave out of the cache key.
    pub ignore_query: Option<Vec<String>>,
    /// The least lifetime of a reply that has a validator and states none.
    #[serde(deserialize_with = "duration")]
    pub default_ttl: Option<Duration>,
    /// The longest lifetime, whatever the origin states.
    #[serde(deserialize_with = "duration")]
    pub max_ttl: Option<Duration>,
    /// How long a stale reply may stand in for a failing origin that does not say.
    #[serde(deserialize_with = "duration")]
    pub stale_if_error: Option<Duration>,
    /// Lifetimes by status, in place of what the origin states.
    #[serde(deserialize_with = "lifetimes")]
    pub ttl: Vec<(StatusCode, Duration)>,
    /// A reply that sets a cookie is shared all the same, without the cookie.
    pub ignore_set_cookie: bool,
    /// Fields in the origin's `Vary` that do not choose the content.
    #[serde(deserialize_with = "list")]
    pub ignore_vary: Vec<HeaderName>,
    /// A client's `no-cache` sends no request to the origin.
    pub ignore_no_cache: bool,
    /// Each request needs a [signature](crate::UrlSigner) by one of these. The first signs.
    pub signing_keys: Option<Vec<Secret>>,
    /// A service that is asked about each request, and allows it with a 2xx.
    #[serde(deserialize_with = "one")]
    pub auth_request: Option<Uri>,
    /// The origin is a private bucket.
    pub s3: Option<BucketSettings>,
}

/// The credentials for an S3-compatible origin. Without keys, they are the environment's
/// `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY` and `AWS_SESSION_TOKEN`. No service is asked.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct BucketSettings {
    /// The default is `AWS_REGION`, or else `us-east-1`.
    pub region: Option<String>,
    /// The access key's id.
    pub access_key: Option<Secret>,
    /// Its secret.
    pub secret_key: Option<Secret>,
    /// The token of temporary credentials.
    pub session_token: Option<Secret>,
}

impl RouteSettings {
    /// A route that passes requests to `origin`.
    pub fn new(origin: Address) -> Self {
        Self {
            origin: Some(origin),
            ..Self::default()
        }
    }
}

/// A value that is written as text.
struct Text<T>(T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        text.parse().map(Self).map_err(Error::custom)
    }
}

struct Span(Duration);

impl FromStr for Span {
    type Err = mocha_host::InvalidValue;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        mocha_host::parse_duration(text).map(Self)
    }
}

fn one<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    Ok(Some(Text::deserialize(input)?.0))
}

fn list<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(input: D) -> Result<Vec<T>, D::Error> {
    let items = Vec::<Text<T>>::deserialize(input)?;
    Ok(items.into_iter().map(|item| item.0).collect())
}

fn some_list<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<Method>>, D::Error> {
    list(input).map(Some)
}

fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    Ok(one::<_, Span>(input)?.map(|span| span.0))
}

fn table<'de, D: Deserializer<'de>, K: FromStr<Err: Display>, V: Deserialize<'de>>(
    input: D,
) -> Result<Vec<(K, V)>, D::Error> {
    let entry = |(key, value): (String, V)| match key.parse() {
        Ok(key) => Ok((key, value)),
        Err(cause) => Err(Error::custom(format_args!("{key:?}: {cause}"))),
    };
    BTreeMap::deserialize(input)?
        .into_iter()
        .map(entry)
        .collect()
}

fn lifetimes<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<(StatusCode, Duration)>, D::Error> {
    let lifetimes = table::<_, StatusCode, Text<Span>>(input)?.into_iter();
    Ok(lifetimes.map(|(status, span)| (status, span.0.0)).collect())
}
