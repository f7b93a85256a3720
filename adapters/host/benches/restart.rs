//! How soon a store of a million chunks serves after a start, and the memory that it takes.
//!
//! Run it with `cargo bench -p mocha-host --bench restart`, on Linux. It needs 400 MB in the
//! temporary folder. Each start is a process of its own, and the one that fills the store is killed
//! in the middle of further writes.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, ensure};
use bytes::Bytes;
use mocha_cache::{Description, Read, Track};
use mocha_host::{Host, Options};

const CHUNKS: u64 = 1_000_000;
const RUNS: usize = 5;
const SECOND: u64 = 90_000;

type Prepare = fn(&Path) -> anyhow::Result<()>;

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [role, folder, streams, policy] = &arguments[..] else {
        return compare();
    };
    let mut options = Options::new(4 << 30);
    (options.dir, options.policy) = (Some(folder.into()), policy.clone());
    match role.as_str() {
        "fill" => options.block_on(fill(&options, streams.parse()?)),
        _ => options.block_on(start(&options, streams.parse()?)),
    }
}

fn compare() -> anyhow::Result<()> {
    println!("streams  policy  start after                    seconds  bytes per chunk");
    for (streams, policy) in [(1000, "demand"), (10_000, "demand"), (1000, "lru")] {
        let folder = tempfile::tempdir()?;
        let child = |role: &str| -> anyhow::Result<Command> {
            let mut command = Command::new(env::current_exe()?);
            command
                .arg(role)
                .arg(folder.path())
                .arg(streams.to_string())
                .arg(policy);
            Ok(command)
        };
        let mut filler = child("fill")?.stdout(Stdio::piped()).spawn()?;
        BufReader::new(filler.stdout.take().context("no pipe")?).read_line(&mut String::new())?;
        filler.kill()?;
        filler.wait()?;

        let preparations: [(_, Prepare); 3] = [
            ("kill -9", |_| Ok(())),
            ("a reboot (cold page cache)", drop_page_cache),
            ("loss of the index", |folder| {
                Ok(fs::remove_file(folder.join("mocha.index"))?)
            }),
        ];
        for (name, prepare) in preparations {
            let mut runs = Vec::new();
            for _ in 0..RUNS {
                prepare(folder.path())?;
                let output = child("start")?.stderr(Stdio::inherit()).output()?;
                let text = String::from_utf8(output.stdout)?;
                let (seconds, bytes) = text.trim().split_once(' ').context("the start failed")?;
                runs.push((seconds.parse::<f64>()?, bytes.parse::<f64>()?));
            }
            runs.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (seconds, bytes) = runs[RUNS / 2];
            println!("{streams:>7}  {policy:<6}  {name:<29}  {seconds:>7.2}  {bytes:>15.1}");
        }
    }
    Ok(())
}

fn drop_page_cache(folder: &Path) -> anyhow::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        fs::File::open(&path)?.sync_all()?;
        let input = format!("if={}", path.display());
        ensure!(
            Command::new("dd")
                .args([&input, "iflag=nocache", "count=0", "status=none"])
                .status()?
                .success()
        );
    }
    Ok(())
}

fn key(stream: u64) -> String {
    format!("/videos/title-{stream}.mp4")
}

fn content(stream: u64, second: u64) -> Bytes {
    format!("{stream:>100}{second:>100}").into()
}

fn flush(host: &Host<String>) -> anyhow::Result<()> {
    let disk = host.cache().disk().context("no disk")?;
    let mut flush = disk.flush(host.now());
    while !disk.is_flushed(&mut flush) {
        thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

/// Stores a million chunks, says so, and goes on storing until it is killed.
async fn fill(options: &Options, streams: u64) -> anyhow::Result<()> {
    let host = Host::<String>::start(options, |builder| builder).await?;
    let disk = host.cache().disk().context("no disk")?;
    let seconds = CHUNKS / streams;
    for stream in 0..2 * streams {
        let shape = Description::new("version-1", vec![Track::timed(seconds * SECOND, SECOND, 1)]);
        let film = host
            .cache()
            .open(key(stream), shape.with_meta(vec![b'm'; 300]), host.now())?;
        for second in 0..seconds {
            let span = second * SECOND..(second + 1) * SECOND;
            film.insert(0, 0, span, content(stream, second), host.now())?;
        }
        while disk.stats().unwritten_bytes > 4 << 20 {
            thread::sleep(Duration::from_millis(1));
        }
        if stream + 1 == streams {
            flush(&host)?;
        } else if stream == streams + 5 {
            println!("filled");
        }
    }
    Ok(())
}

/// Prints the time until every chunk is known and one has been played, and the memory per chunk.
async fn start(options: &Options, streams: u64) -> anyhow::Result<()> {
    let (began, before) = (Instant::now(), resident_bytes()?);
    let host = Host::<String>::start(options, |builder| builder).await?;
    let disk = host.cache().disk().context("no disk")?;
    while disk.stats().disk.loading {
        thread::sleep(Duration::from_millis(1));
    }
    let (stream, second) = (streams - 1, CHUNKS / streams - 1);
    let film = host
        .cache()
        .stream(&key(stream))
        .context("a stream is lost")?;
    let mut viewer = film.viewer(0, second * SECOND, 1, host.now());
    let read = host.read(&mut viewer, 0, second * SECOND).await;
    let elapsed = began.elapsed().as_secs_f64();
    ensure!(
        matches!(read, Read::Ready { chunk, hit: true } if *chunk.payload() == content(stream, second))
    );

    // The next start needs a rebuilt index to be written.
    if disk.stats().disk.rebuilt {
        flush(&host)?;
    }
    let chunks = host.cache().stats().chunks;
    ensure!(chunks >= CHUNKS, "only {chunks} chunks were found");
    println!("{elapsed} {}", (resident_bytes()? - before) / chunks as f64);
    // No shutdown: the next start, too, comes after a crash.
    std::process::exit(0)
}

/// All of the process's memory, including what the allocator has not given back.
fn resident_bytes() -> anyhow::Result<f64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:"));
    let kibibytes = line.and_then(|line| line.split_whitespace().next());
    Ok(kibibytes.context("no RssAnon")?.parse::<f64>()? * 1024.0)
}
