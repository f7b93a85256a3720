#!/usr/bin/env python3
"""What read-ahead wastes: real players seek three times through mocha-http, behind a slow origin.

Needs ffmpeg, Chromium, `scripts/browser/install` and a build of mocha-http. Name several builds to
compare them.
"""

import argparse
import functools
import http.server
import json
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import servers

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts/browser"))
from play import play

PLAYERS = {"hls.js": "master.m3u8", "dash.js": "film.mpd", "shaka": "film.mpd"}
# A loop of 4 s segments is encoded once, and copied into five minutes of two renditions and sound.
ENCODE = """ffmpeg -v error -f lavfi -i testsrc2=320x180:10:20 -f lavfi -i sine=440:d=20
    -map 0 -map 0 -map 1 -c:v libx264 -preset ultrafast -g 40 -s:v:0 160x90 -b:v:0 100k -b:v:1 400k
    -c:a aac -b:a 32k loop.mp4"""
PACKAGE = """ffmpeg -v error -stream_loop 14 -i loop.mp4 -map 0 -c copy -f dash -seg_duration 4
    -hls_playlist 1 film.mpd"""


class Origin(http.server.SimpleHTTPRequestHandler):
    """Serves files to any page, 100 ms late."""

    protocol_version = "HTTP/1.1"

    def end_headers(self) -> None:
        """Waits, and adds what browsers and caches need."""
        time.sleep(0.1)
        self.send_header("Access-Control-Allow-Origin", "*")
        self.send_header("Cache-Control", "max-age=3600")
        super().end_headers()

    def log_message(self, *_: object) -> None:
        """Logs nothing."""


def measure(program: Path, folder: Path, origin: int, player: str, seconds: float) -> str:
    """One viewer through an empty cache, as the cells of a row."""
    admin = f"127.0.0.1:{servers.free_port()}"
    steps: list[dict[str, float]] = [{"play": seconds}]
    for position in (200, 70, 135):
        steps += [{"seek": position}, {"play": seconds}]
    with servers.mocha(program, folder, origin, ["--admin", admin]) as cache:
        url = f"http://127.0.0.1:{cache.port}/{PLAYERS[player]}"
        [report] = play({"player": player, "url": url, "steps": steps}, timeout=120)
        if report["error"]:
            raise SystemExit(f"{player}: {report['error']}")
        time.sleep(0.5)
        with urllib.request.urlopen(f"http://{admin}/stats") as answer:
            stats = json.load(answer)
    asked, sent = stats["served_bytes"], stats["origin_bytes"]
    return f"{asked / 1e6:.2f} | {sent / 1e6:.2f} | {sent / asked - 1:+.1%} | {report['stalls']}"


def main() -> None:
    """Prints a row for each player and build."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("builds", type=Path, nargs="*", default=[servers.MOCHA])
    parser.add_argument("--seconds", type=float, default=3, help="the play between seeks")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        subprocess.run(ENCODE.split(), cwd=name, check=True)
        sets = ["-adaptation_sets", "id=0,streams=v id=1,streams=a"]
        *package, manifest = PACKAGE.split()
        subprocess.run([*package, *sets, manifest], cwd=name, check=True)
        handler = functools.partial(Origin, directory=name)
        with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as origin:
            threading.Thread(target=origin.serve_forever, daemon=True).start()
            print("| Player | Build | Asked, MB | From the origin, MB | More | Stalls |")
            print("|---|---|---|---|---|---|")
            for player in PLAYERS:
                for build in options.builds:
                    row = measure(build, Path(name), origin.server_port, player, options.seconds)
                    print(f"| {player} | {build} | {row} |", flush=True)


if __name__ == "__main__":
    main()
