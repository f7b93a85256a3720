//! From the flags and the file to the site that is served.

use mocha_edge::{RouteSettings, Site};
use mocha_host::{Config, Configured};

use crate::options::ProxyOptions;

pub(crate) type Setup = Config<ProxyOptions, RouteSettings>;

/// Reads the file, and every file that it names.
pub(crate) fn load(given: &Configured<ProxyOptions>) -> anyhow::Result<(Setup, Site)> {
    let setup: Setup = given.load()?;
    let flags = &setup.flags;
    for (place, address) in flags.listen.iter().enumerate() {
        let mut others = flags.listen[..place].iter().chain(&flags.host.admin);
        if address.port() != 0 && others.any(|other| other == address) {
            return Err(setup
                .refuse_flag("listen", format!("{address} is given twice"))
                .into());
        }
    }
    let mut site = Site::new(flags.limits());
    site.defaults = flags.defaults()?;
    site.folder = setup.folder().to_owned();
    let tls = flags.serving.tls(Site::PROTOCOLS);
    site.tls = tls.map_err(|cause| {
        let is_key = Some(cause.path()) == flags.serving.tls_key.as_deref();
        setup.refuse_file(if is_key { "tls-key" } else { "tls-cert" }, cause)
    })?;
    let log = flags.serving.check_access_log();
    log.map_err(|cause| setup.refuse_file("access-log", cause))?;
    site.access_log = flags.serving.access_log.clone();
    add_routes(&setup, &mut site)?;
    Ok((setup, site))
}

fn add_routes(setup: &Setup, site: &mut Site) -> anyhow::Result<()> {
    let flags = &setup.flags;
    if flags.origin.is_none() && setup.routes.is_empty() {
        let cause = "give --origin, or a --config file with an origin or a [[route]]";
        return Err(setup.refuse_flag("origin", cause).into());
    }
    let authorities = flags
        .origin_ca
        .as_ref()
        .map(std::path::absolute)
        .transpose()?;
    let mut origin = flags.origin.clone();
    for route in &setup.routes {
        let mut settings = route.settings.clone();
        settings.origin_ca = settings.origin_ca.or(authorities.clone());
        if route.host.is_none() && route.prefix == "/" && origin.is_some() {
            if settings.origin.is_some() && setup.is_from_file("origin") {
                let cause = "this route takes every request, and so does the `origin` above";
                return Err(setup.refuse(route.line, cause).into());
            }
            // The flag wins, and the route's checks stay.
            settings.origin = origin.take();
            settings.keep_host |= flags.keep_host;
        }
        let added = site.route(route.host.as_deref(), &route.prefix, settings);
        added.map_err(|cause| setup.refuse(route.line, cause))?;
    }
    if let Some(origin) = origin {
        let mut settings = RouteSettings::new(origin);
        (settings.origin_ca, settings.keep_host) = (authorities, flags.keep_host);
        let added = site.route(None, "/", settings);
        added.map_err(|cause| setup.refuse_file("origin-ca", cause))?;
    }
    Ok(())
}

/// The command `check`.
pub(crate) fn check(given: &Configured<ProxyOptions>) -> anyhow::Result<()> {
    let (setup, _) = load(given)?;
    drop(setup.flags.cache()?);
    setup.flags.host.settings().check()?;
    println!("the configuration is good");
    Ok(())
}
