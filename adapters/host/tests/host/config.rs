//! The configuration file, under the command line.

use std::net::SocketAddr;
use std::path::Path;

use clap::{Args, Parser};
use mocha_host::{Config, Configured, Options, Serving, parse_address};
use serde::Deserialize;

#[derive(Args, Debug)]
struct Flags {
    #[arg(long, required = true, value_parser = parse_address)]
    listen: Vec<SocketAddr>,
    #[arg(long)]
    verbose: bool,
    #[command(flatten)]
    host: Options,
    #[command(flatten)]
    serving: Serving,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Route {
    origin: String,
}

#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    flags: Configured<Flags>,
}

fn load(text: impl AsRef<[u8]>, flags: &[&str]) -> Result<Config<Flags, Route>, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mocha.toml");
    std::fs::write(&path, text).unwrap();
    let cli = Cli::parse_from(["", "--config", path.to_str().unwrap()].iter().chain(flags));
    cli.flags.load().map_err(|error| error.to_string())
}

const FILE: &str = r#"listen = [8080, "[::1]:8081"]
capacity = "5GB"
pass-through = 1_000_000
dir = ["/a", "b"]
access-log = "-"
verbose = true

[[route]]
origin = "http://any"

[[route]]
host = "video.example"
prefix = "/films/"
origin = "http://films"
"#;

#[test]
fn every_flag_is_a_key_and_flags_win() {
    let config = load(FILE, &["--capacity=1MB", "--memory=1kB"]).unwrap();
    let (flags, settings) = (&config.flags, config.flags.host.settings());
    assert_eq!(
        (settings.capacity, settings.memory, settings.pass_through),
        (1_000_000, 1000, 1_000_000)
    );
    assert_eq!(settings.dirs, ["/a".into(), config.folder().join("b")]);
    assert_eq!(flags.serving.access_log.as_deref(), Some(Path::new("-")));
    assert_eq!((flags.listen.len(), flags.verbose), (2, true));
    let routes = config.routes.iter().map(|route| {
        (
            route.host.as_deref(),
            &*route.prefix,
            route.line,
            &*route.settings.origin,
        )
    });
    assert!(routes.eq([
        (None, "/", 8, "http://any"),
        (Some("video.example"), "/films/", 11, "http://films")
    ]));
    assert_eq!(load(FILE, &["--listen=1"]).unwrap().flags.listen.len(), 1);
}

#[test]
fn a_file_means_the_same_as_windows_saves_it() {
    let text = FILE.replace(", \"b\"", "");
    let (plain, windows) = (
        load(&text, &[]).unwrap(),
        format!("\u{feff}{}", text.replace('\n', "\r\n")),
    );
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [windows.as_bytes(), &utf16, text.trim_end().as_bytes()] {
        let config = load(saved, &[]).unwrap();
        assert!(config.changed_since(&plain).is_empty());
        assert_eq!(config.routes[1].line, 11);
    }
    let other = load(text.replace("5GB", "6GB").replace("verbose", "#"), &[]).unwrap();
    assert!(
        other
            .changed_since(&plain)
            .into_iter()
            .eq(["capacity", "verbose"])
    );
}

#[test]
fn a_wrong_file_is_refused_with_its_line_and_cause() {
    for (rest, line, cause) in [
        (
            "capacty = 1",
            2,
            "unknown key `capacty`; did you mean `capacity`?",
        ),
        ("pass_through = 1", 2, "did you mean `pass-through`?"),
        ("config = 'other.toml'", 2, "unknown key"),
        ("\ncapacity = '5XB'", 3, "\"5XB\" is not a size"),
        ("capacity = 5GB", 2, "\"quotes\""),
        ("capacity = [1, 2]", 2, "multiple times"),
        ("capacity = true", 2, "takes no boolean"),
        ("listen = 2", 2, "duplicate key"),
        ("capacity = 1\nmemory = 1", 3, "--dir"),
        ("[route]\norigin = 'a'", 2, "double brackets"),
        (
            "[[route]]\norigin = 'a'\n[[route]]",
            4,
            "missing field `origin`",
        ),
        ("[[route]]\norigin = 'a'\nttl = 1", 4, "unknown field `ttl`"),
        ("[[route]]\norigin = 'a'\nhost = 1", 4, "expected a string"),
    ] {
        let error = load(format!("listen = 1\n{rest}"), &[]).unwrap_err();
        assert!(
            error.contains(&format!("mocha.toml, line {line}: ")) && error.contains(cause),
            "{rest}: {error}"
        );
    }
    assert!(load("", &[]).unwrap_err().contains("--listen"));
}
