//! A route, checked and ready for requests.

mod secret;
mod settings;

use std::fmt::Display;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use mocha_host::RouteMeter;
use mocha_tower::{Keys, Scope};

pub use self::secret::Secret;
pub use self::settings::{BucketSettings, RouteSettings};
use crate::guard::Authorizer;
use crate::origin::{Bucket, HostField, Origin, Target};
use crate::{Address, Site, UrlSigner};

/// A shorter key could be guessed from one signed URL.
const LEAST_KEY_BYTES: usize = 16;

/// The fields that say where a message goes and where it ends.
const RESERVED: [HeaderName; 7] = [
    header::HOST,
    header::CONNECTION,
    header::CONTENT_LENGTH,
    header::CONTENT_RANGE,
    header::RANGE,
    header::TRANSFER_ENCODING,
    header::UPGRADE,
];

/// Why a route cannot be added. The message holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RouteError(pub(crate) String);

impl RouteError {
    pub(crate) fn of(cause: impl Display) -> Self {
        Self(cause.to_string())
    }

    pub(crate) fn unless(holds: bool, cause: impl Display) -> Result<(), Self> {
        holds.then_some(()).ok_or_else(|| Self::of(cause))
    }
}

#[derive(Debug)]
pub(crate) struct Route {
    /// Its host and prefix, by which it is the same route after a reload.
    pub(crate) place: String,
    pub(crate) name: String,
    pub(crate) rules: Arc<mocha_tower::Route>,
    pub(crate) origin: Origin,
    /// All, if there is no list.
    pub(crate) methods: Option<Vec<Method>>,
    pub(crate) removed: Vec<HeaderName>,
    pub(crate) response_headers: HeaderMap,
    pub(crate) signer: Option<UrlSigner>,
    pub(crate) authorizer: Option<Authorizer>,
    /// Set when the site is served.
    pub(crate) meter: OnceLock<RouteMeter>,
}

impl Route {
    pub(crate) fn new(
        site: &mut Site,
        host: Option<&str>,
        prefix: &str,
        mut settings: RouteSettings,
    ) -> Result<Self, RouteError> {
        let host = host.map(|host| host.trim_end_matches('.').to_ascii_lowercase());
        let place = format!("{}{prefix}", host.as_deref().unwrap_or(""));
        let address = settings.origin.take();
        let address = address.ok_or_else(|| RouteError::of("a route needs an `origin`"))?;
        let rules = Arc::new(rules(&site.defaults, host, &address, &settings)?);
        let (folder, limits) = (&site.folder, site.limits);
        let authorities = settings.origin_ca.as_ref().map(|file| folder.join(file));
        let mut target = |address: Address| -> Result<_, RouteError> {
            let pool = site.pools.get(&address, authorities.as_deref(), &limits)?;
            Ok(Target { address, pool })
        };
        let host_field = match (settings.origin_host.take(), settings.keep_host) {
            (Some(_), true) => {
                return Err(RouteError::of(
                    "give `origin-host` or `keep-host`, not both",
                ));
            }
            (Some(name), false) => {
                let is_host = !name.as_str().contains('@');
                RouteError::unless(is_host, "`origin-host` is a host, and perhaps a port")?;
                HostField::Named(name)
            }
            (None, true) => HostField::Clients,
            (None, false) => HostField::Own,
        };
        let bucket = settings
            .s3
            .as_ref()
            .map(|bucket| Bucket::new(bucket, folder));
        let origin = Origin {
            primary: target(address)?,
            backup: settings.backup.take().map(&mut target).transpose()?,
            host: host_field,
            headers: fields(&settings.headers, folder)?,
            bucket: bucket.transpose()?,
            limits,
            shunned_until: Default::default(),
        };
        let authorizer = settings
            .auth_request
            .take()
            .map(|url| Authorizer::new(&url, &mut target));
        let signer = settings
            .signing_keys
            .as_ref()
            .map(|keys| signer(keys, folder));
        settings.remove_headers.iter().try_for_each(unreserved)?;
        Ok(Self {
            methods: methods(&settings)?,
            response_headers: fields(&settings.response_headers, folder)?,
            signer: signer.transpose()?,
            authorizer: authorizer.transpose()?,
            removed: settings.remove_headers,
            name: settings.name.unwrap_or_else(|| place.clone()),
            meter: OnceLock::new(),
            place,
            rules,
            origin,
        })
    }
}

fn rules(
    defaults: &mocha_tower::Route,
    host: Option<String>,
    origin: &Address,
    settings: &RouteSettings,
) -> Result<mocha_tower::Route, RouteError> {
    let mut rules = defaults.clone();
    // A route for any host would claim every URL in a manifest.
    rules.joins_titles = host.is_some();
    rules.scope = match settings.keep_host {
        true => Scope::Authority,
        false => Scope::Fixed(host.unwrap_or_default()),
    };
    // Another site on the same server is another origin.
    rules.origin = Some(match &settings.origin_host {
        Some(name) => format!("{origin}/#{name}"),
        None => format!("{origin}/"),
    });
    if let Some(names) = &settings.ignore_query {
        rules.keys = Keys::new(names.clone());
    }
    rules.default_ttl = settings.default_ttl.unwrap_or(rules.default_ttl);
    rules.max_ttl = settings.max_ttl.unwrap_or(rules.max_ttl);
    rules.stale_if_error = settings.stale_if_error.unwrap_or(rules.stale_if_error);
    for (status, _) in &settings.ttl {
        let status = status.as_u16();
        let is_final = (200..600).contains(&status) && status != 304;
        RouteError::unless(is_final, format_args!("a {status} has no `ttl`"))?;
    }
    rules.ttl_by_status.extend(&settings.ttl);
    rules.ignored_vary.extend_from_slice(&settings.ignore_vary);
    rules.ignores_set_cookie |= settings.ignore_set_cookie;
    rules.ignores_no_cache |= settings.ignore_no_cache;
    Ok(rules)
}

fn methods(settings: &RouteSettings) -> Result<Option<Vec<Method>>, RouteError> {
    let reads = [Method::GET, Method::HEAD];
    let Some(mut methods) = settings.methods.clone() else {
        // A URL that was signed for a viewer must not also delete the film.
        let is_guarded = settings.s3.is_some() || settings.signing_keys.is_some();
        return Ok(is_guarded.then(|| reads.into()));
    };
    RouteError::unless(!methods.is_empty(), "`methods` is empty")?;
    for method in &methods {
        let is_upper = !method.as_str().contains(char::is_lowercase);
        RouteError::unless(
            is_upper,
            format_args!("write the method {method} in capitals"),
        )?;
        RouteError::unless(method != Method::CONNECT, "the proxy opens no tunnels")?;
        let is_allowed = settings.s3.is_none() || reads.contains(method);
        RouteError::unless(is_allowed, "a private bucket takes only GET and HEAD")?;
    }
    if methods.contains(&Method::GET) && !methods.contains(&Method::HEAD) {
        methods.push(Method::HEAD);
    }
    Ok(Some(methods))
}

fn unreserved(name: &HeaderName) -> Result<(), RouteError> {
    let hint = if name == header::HOST {
        "; see `origin-host`"
    } else {
        ""
    };
    let cause = format_args!("the proxy keeps the header {name} to itself{hint}");
    RouteError::unless(!RESERVED.contains(name), cause)
}

fn fields(given: &[(HeaderName, Secret)], folder: &Path) -> Result<HeaderMap, RouteError> {
    let field = |(name, value): &(HeaderName, Secret)| {
        unreserved(name)?;
        let mut value = HeaderValue::try_from(value.read(folder)?)
            .map_err(|_| RouteError(format!("the header {name} has a control character")))?;
        value.set_sensitive(true);
        Ok((name.clone(), value))
    };
    given.iter().map(field).collect()
}

fn signer(keys: &[Secret], folder: &Path) -> Result<UrlSigner, RouteError> {
    let keys = keys.iter().map(|key| key.read(folder));
    let keys = keys.collect::<Result<Vec<_>, _>>()?;
    let are_long = keys.iter().all(|key| key.len() >= LEAST_KEY_BYTES);
    RouteError::unless(
        are_long,
        format_args!("a signing key has at least {LEAST_KEY_BYTES} bytes"),
    )?;
    let (first, older) =
        (keys.split_first()).ok_or_else(|| RouteError::of("`signing-keys` is empty"))?;
    Ok(older.iter().fold(UrlSigner::new(first), UrlSigner::also))
}
