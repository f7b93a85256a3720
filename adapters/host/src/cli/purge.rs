//! The command that purges a stream on many nodes.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use http::uri::Authority;
use http::{Request, StatusCode, header};
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout_at};

use super::logging::one_line;
use crate::admin::NOT_HELD;
use crate::{Options, parse_address, parse_duration};

/// The most nodes that are asked at once.
const AT_ONCE: usize = 64;
/// The pause before a busy node is asked again.
const PAUSE: Duration = Duration::from_millis(250);
const MAX_REPLY_BYTES: usize = 64 << 10;

/// The arguments of a `purge` subcommand, which asks each node's [admin server](crate::Admin).
#[derive(Args, Clone, Debug)]
#[command(about = None, long_about = None)]
pub struct Purge {
    /// The stream's key, such as /film.mp4, escaped as in its URL. A full URL will do too.
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    key: String,

    /// Admin addresses, as HOST:PORT,HOST:PORT. Each list is done before the next begins: name
    /// parents before edges, or an edge may fetch the old version again.
    #[arg(value_name = "NODES", required = true, value_parser = tier)]
    tiers: Vec<Tier>,

    /// Purge every key that starts with KEY, such as the folder of an HLS or DASH title.
    #[arg(long)]
    prefix: bool,

    /// How long each node may take.
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = parse_duration)]
    timeout: Duration,
}

#[derive(Clone, Debug)]
struct Tier(Vec<Authority>);

impl Purge {
    /// Purges every node that can be reached, and prints a line for each.
    ///
    /// # Errors
    ///
    /// If any node has not confirmed that the stream is gone. The error names those nodes.
    pub fn run(&self) -> anyhow::Result<()> {
        let failed = Options::new(0).block_on(self.purge_all())?;
        ensure!(failed.is_empty(), "not purged on {}", failed.join(","));
        Ok(())
    }

    async fn purge_all(&self) -> anyhow::Result<Vec<&str>> {
        let key: String = form_urlencoded::byte_serialize(self.key.as_bytes()).collect();
        let parameter = if self.prefix { "prefix" } else { "key" };
        let target: Arc<str> = format!("/streams?{parameter}={key}").into();
        let (turns, mut failed) = (Arc::new(Semaphore::new(AT_ONCE)), Vec::new());
        for Tier(nodes) in &self.tiers {
            let start = |node: &Authority| {
                let (node, target) = (node.clone(), target.clone());
                let (turns, patience) = (turns.clone(), self.timeout);
                tokio::spawn(async move {
                    let _turn = turns.acquire().await?;
                    purge(&node, &target, patience).await
                })
            };
            let tasks: Vec<_> = nodes.iter().map(start).collect();
            for (node, task) in nodes.iter().zip(tasks) {
                let outcome = task.await?.map(String::from).unwrap_or_else(|error| {
                    failed.push(node.as_str());
                    one_line(&format!("failed: {error:#}"))
                });
                // A closed pipe is no reason to leave the other nodes out.
                let _ = writeln!(io::stdout(), "{node} {outcome}");
            }
        }
        Ok(failed)
    }
}

async fn purge(node: &Authority, target: &str, patience: Duration) -> anyhow::Result<&'static str> {
    let deadline = Instant::now() + patience;
    loop {
        let (status, reply) = timeout_at(deadline, delete(node, target))
            .await
            .ok()
            .with_context(|| format!("no answer within {patience:?}"))??;
        // The body counts too: a proxy's own port would pass on its origin's 200 or 404.
        match (status, reply["error"].as_str()) {
            (StatusCode::OK, _) if reply["purged"] == true => return Ok("purged"),
            (StatusCode::NOT_FOUND, Some(NOT_HELD)) => return Ok("did not hold it"),
            (StatusCode::SERVICE_UNAVAILABLE, _) if Instant::now() + 2 * PAUSE < deadline => {
                sleep(PAUSE).await;
            }
            (_, Some(cause)) => bail!("{status}: {cause}"),
            (_, None) => bail!("{status}, and no admin server's reply"),
        }
    }
}

async fn delete(node: &Authority, target: &str) -> anyhow::Result<(StatusCode, Value)> {
    let request = Request::delete(target)
        .header(header::HOST, node.as_str())
        .body(Empty::<Bytes>::new())?;
    let socket = TokioIo::new(TcpStream::connect(node.as_str()).await?);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(socket).await?;
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request).await?.into_parts();
    let body = Limited::new(body, MAX_REPLY_BYTES).collect().await;
    let reply = body.map(|body| serde_json::from_slice(&body.to_bytes()).unwrap_or_default());
    Ok((head.status, reply.unwrap_or_default()))
}

fn tier(list: &str) -> anyhow::Result<Tier> {
    let node = |text: &str| {
        let bare = text.trim().trim_start_matches("http://");
        let bare = bare.trim_end_matches('/');
        let address = parse_address(bare).map_or_else(|_| bare.to_owned(), |at| at.to_string());
        let node = address.parse::<Authority>().ok();
        node.filter(|node| node.port().is_some() && !bare.contains('@'))
            .with_context(|| format!("{text:?} is not an address such as 10.0.0.1:9090"))
    };
    list.split(',')
        .map(node)
        .collect::<Result<_, _>>()
        .map(Tier)
}
