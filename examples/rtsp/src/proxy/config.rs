//! From the flags and the file to the cache's settings.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow};
use clap::{Args, ValueEnum};
use mocha_host::{Config, Configured, Serving, parse_duration};
use mocha_rtsp_proxy::client::{Protocol, Trust};
use mocha_rtsp_proxy::wire::{Credentials, Url};
use mocha_rtsp_proxy::{BuildError, Builder, Route};
use serde::Deserialize;

use super::Settings;

/// The flags of `mocha-rtsp proxy`.
#[derive(Args, Clone, Debug)]
#[command(mut_arg("origin", |origin| origin.required(false).default_value("").hide_default_value(true)))]
pub(crate) struct Flags {
    #[command(flatten)]
    pub(super) settings: Settings,

    /// Keep this much of each live stream, so that players can pause and go back.
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    time_shift: Option<Duration>,

    /// The query's keys for the start and end of a recording, as in starttime,endtime.
    #[arg(long, value_name = "START,END")]
    time_query: Option<String>,

    /// Leave these keys of the query out of a stream's name. The origin then checks each player.
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    ignore_query: Vec<String>,

    /// Follow the origin's redirects to this server too, as in rtsp://edge.example:554.
    #[arg(long, value_name = "URL")]
    redirect_to: Vec<String>,

    /// Trust the authorities in this PEM file for an rtsps:// origin, and not the system's.
    #[arg(long, value_name = "FILE")]
    origin_ca: Option<PathBuf>,

    /// Let in only players who have this password, by Digest. Repeat it for more users.
    #[arg(long, value_name = "USER:PASSWORD")]
    login: Vec<String>,

    #[command(flatten)]
    pub(super) serving: Serving,
}

/// A route's keys. Each but `origin` stands in for the flag of its name.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct RouteKeys {
    origin: Option<String>,
    origin_transport: Option<String>,
    origin_timeout: Option<String>,
    origin_ca: Option<PathBuf>,
    revalidate_after: Option<String>,
    time_shift: Option<String>,
    time_query: Option<String>,
    ignore_query: Option<Vec<String>>,
    redirect_to: Option<Vec<String>>,
    /// RTSP has no `Host`, but a file may be written for both proxies.
    #[serde(rename = "origin-host")]
    _origin_host: Option<String>,
}

pub(super) type Setup = Config<Flags, RouteKeys>;

/// Reads the file, and every file that it names.
pub(super) fn load(given: &Configured<Flags>) -> anyhow::Result<(Setup, Builder)> {
    let setup: Setup = given.load()?;
    let flags = &setup.flags;
    let tls = flags.serving.tls(&[])?;
    flags.serving.check_access_log()?;
    let users: Option<Vec<_>> = flags.login.iter().map(|login| parse_login(login)).collect();
    let users = users.ok_or_else(|| setup.refuse_flag("login", "a login is USER:PASSWORD"))?;
    let mut builder = flags.settings.builder()?.server(|server| {
        (server.users, server.tls, server.drain) = (users, tls, flags.serving.drain);
    });
    let mut origin = Some(&flags.settings.origin).filter(|origin| !origin.is_empty());
    if origin.is_none() && setup.routes.is_empty() {
        let cause = "give --origin, or a --config file with an origin or a [[route]]";
        return Err(setup.refuse_flag("origin", cause).into());
    }
    // The flags are tried alone first, so that no route is blamed for them.
    let alone = flags.route(
        origin.map_or("rtsp://origin.invalid", |url| url),
        &RouteKeys::default(),
        setup.folder(),
    )?;
    builder
        .clone()
        .origin(alone.clone())
        .check()
        .map_err(as_flag)?;
    for entry in &setup.routes {
        let takes_all = entry.host.is_none() && entry.prefix == "/";
        let keys = &entry.settings;
        let url = origin.take_if(|_| takes_all).or(keys.origin.as_ref());
        let add = || {
            let route = flags.route(
                url.context("the route has no origin")?,
                keys,
                setup.folder(),
            )?;
            let builder = builder.route(entry.host.as_deref(), &entry.prefix, route);
            builder.check()?;
            anyhow::Ok(builder)
        };
        builder = add().map_err(|cause| setup.refuse(entry.line, format!("{cause:#}")))?;
    }
    if origin.is_some() {
        builder = builder.origin(alone);
    }
    Ok((setup, builder))
}

impl Flags {
    fn route(&self, origin: &str, keys: &RouteKeys, folder: &Path) -> anyhow::Result<Route> {
        let duration = |key: &Option<String>| key.as_deref().map(parse_duration).transpose();
        let mut route = self.settings.route(Route::to(parse_origin(origin)?));
        if let Some(name) = &keys.origin_transport {
            let protocol = Protocol::from_str(name, true);
            route =
                route.transport(protocol.map_err(|_| anyhow!("origin-transport is tcp or udp"))?);
        }
        if let Some(timeout) = duration(&keys.origin_timeout)? {
            route = route.timeout(timeout);
        }
        if let Some(time) = duration(&keys.revalidate_after)? {
            route = route.revalidate_after(time);
        }
        if let Some(text) = keys.time_query.as_ref().or(self.time_query.as_ref()) {
            match *text.split(',').map(str::trim).collect::<Vec<_>>() {
                [start, end] if !start.is_empty() && !end.is_empty() && start != end => {
                    route = route.time_query(start, end)
                }
                _ => anyhow::bail!("time-query names two keys, as in starttime,endtime"),
            }
        }
        for server in keys.redirect_to.as_ref().unwrap_or(&self.redirect_to) {
            route = route.redirect_to(server.parse().context("invalid redirect-to")?);
        }
        let authorities = keys.origin_ca.as_ref().map(|file| folder.join(file));
        if let Some(file) = authorities.as_ref().or(self.origin_ca.as_ref()) {
            route = route.trust(Trust::in_file(file)?);
        }
        Ok(route
            .time_shift(
                duration(&keys.time_shift)?
                    .or(self.time_shift)
                    .unwrap_or_default(),
            )
            .ignore_query(keys.ignore_query.as_ref().unwrap_or(&self.ignore_query)))
    }
}

fn parse_login(text: &str) -> Option<Credentials> {
    let (user, password) = text.split_once(':').filter(|(user, _)| !user.is_empty())?;
    Some(Credentials {
        user: user.to_owned(),
        password: password.to_owned(),
    })
}

pub(super) fn parse_origin(text: &str) -> anyhow::Result<Url> {
    text.parse()
        .map_err(|error| anyhow!("invalid --origin: {error}"))
}

/// The error, with the setting that it names written as a flag.
pub(super) fn as_flag(error: BuildError) -> anyhow::Error {
    match error {
        BuildError::Timeout(_) | BuildError::TimeShift => anyhow!("--{error}"),
        error => error.into(),
    }
}
