//! `mocha-http` as an operator deploys it: with a file, routes, TLS, signals and a log.

mod access;
mod buckets;
mod config;
mod deployment;
mod observing;
mod origins;
mod reloading;
mod routes;
mod stopping;
#[allow(dead_code, unused_imports, reason = "the other suite uses the rest")]
#[path = "../proxy/support/mod.rs"]
mod support;
mod tls;
