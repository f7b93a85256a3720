#!/usr/bin/env python3
"""Plays video in headless Chromium, and prints what each viewer saw. README.md has the formats."""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from queue import Empty, Queue
from typing import IO, Any

HERE = Path(__file__).resolve().parent
PLAYERS = Path(os.environ.get("MOCHA_PLAYERS", HERE.parents[1] / "target" / "players"))
SCRIPTS = {"hls.js": "hls.js", "dash.js": "dash.js", "shaka": "shaka.js", "video": None}
PAGE = b'<!doctype html><title>Viewers</title><body><script type="module" src="/page.js"></script>'
FLAGS = [
    "--headless",
    "--autoplay-policy=no-user-gesture-required",
    "--disable-background-networking",
    "--disable-background-timer-throttling",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--disable-extensions",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--mute-audio",
    "--no-first-run",
    "--no-proxy-server",
    # Neither the browser nor a player reaches anything but this machine.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]

Json = dict[str, Any]


class BrowserError(Exception):
    """The browser gave no report. A player's own error is part of its report."""


def play(*viewers: Json, timeout: float = 120) -> list[Json]:
    """Runs the viewers side by side in a new browser, and returns a report for each."""
    reports: Queue[list[Json]] = Queue()
    server = _page_server(_files(viewers, timeout), reports)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    with (
        server,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
        tempfile.TemporaryFile() as log,
    ):
        # Chromium refuses to run as root with its sandbox.
        sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
        page = f"http://localhost:{server.server_port}/"
        browser = subprocess.Popen(
            ["chromium", *FLAGS, *sandbox, f"--user-data-dir={profile}", page],
            env={**os.environ, "TMPDIR": profile},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            return _await_reports(browser, reports, timeout + 60, log)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(browser.pid, signal.SIGKILL)
            browser.wait()
            server.shutdown()


def _files(viewers: tuple[Json, ...], timeout: float) -> dict[str, bytes]:
    scripts = set()
    for viewer in viewers:
        if viewer.get("player") not in SCRIPTS or "url" not in viewer:
            raise BrowserError(f"a viewer needs a url and a player of {', '.join(SCRIPTS)}")
        if script := SCRIPTS[viewer["player"]]:
            scripts.add(script)
    plan = {"viewers": viewers, "scripts": sorted(scripts), "timeout": timeout}
    files = {"/": PAGE, "/plan": json.dumps(plan).encode()}
    files |= {f"/{name}": (HERE / name).read_bytes() for name in ("page.js", "players.js")}
    for script in scripts:
        if not (PLAYERS / script).exists():
            raise BrowserError(f"{PLAYERS / script} is missing: run {HERE / 'install'}")
        files[f"/{script}"] = (PLAYERS / script).read_bytes()
    return files


def _page_server(files: dict[str, bytes], reports: Queue[list[Json]]) -> ThreadingHTTPServer:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200 if self.path in files else 404)
            kind = "javascript" if self.path.endswith(".js") else "html"
            self.send_header("Content-Type", f"text/{kind}; charset=utf-8")
            self.end_headers()
            self.wfile.write(files.get(self.path, b""))

        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(204)
            self.end_headers()
            reports.put(json.loads(body))

        def log_message(self, format: str, *args: object) -> None:
            pass

    return ThreadingHTTPServer(("127.0.0.1", 0), Handler)


def _await_reports(
    browser: subprocess.Popen[bytes], reports: Queue[list[Json]], timeout: float, log: IO[bytes]
) -> list[Json]:
    deadline = time.monotonic() + timeout
    while browser.poll() is None and time.monotonic() < deadline:
        with suppress(Empty):
            return reports.get(timeout=0.2)
    log.seek(0)
    raise BrowserError(f"Chromium gave no report:\n{log.read()[-2000:].decode(errors='replace')}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("viewer", nargs="+", type=json.loads, help="a viewer, as JSON")
    parser.add_argument("--timeout", type=float, default=120, help="seconds for each viewer")
    arguments = parser.parse_args()
    # So that the browser is ended too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))
    try:
        print(json.dumps(play(*arguments.viewer, timeout=arguments.timeout)))
    except (BrowserError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
