#!/usr/bin/env python3
"""Stalls of hls.js behind recorded links, with and without derived renditions.

    benches/gateway_links.py target/release/mocha-http logs/3g-*.json

A log is a JSON list of {"duration_ms", "bandwidth_kbps", "latency_ms"}, as in UMass's Sabre, and
repeats at its end. All viewers play at once and in real time, each through a link of its own. The
film has few frames a second, so that decoding them all takes little of the processor.
"""

import argparse
import asyncio
import bisect
import contextlib
import functools
import itertools
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts" / "browser"))
from play import play

PIECE = 4096


class Origin(SimpleHTTPRequestHandler):
    def end_headers(self) -> None:
        self.send_header("Access-Control-Allow-Origin", "*")
        self.send_header("Cache-Control", "max-age=86400")
        super().end_headers()

    def log_message(self, *_: Any) -> None:
        pass


class Link:
    """Relays connections to a port. All share the log's rate, from the first byte on."""

    def __init__(self, log: list[dict[str, float]], port: int) -> None:
        self.log, self.port = log, port
        self.ends = list(itertools.accumulate(row["duration_ms"] / 1000 for row in log))
        self.began: float | None = None
        self.free_at = 0.0

    def now(self) -> float:
        self.began = self.began or time.monotonic()
        return time.monotonic() - self.began

    def period(self, at: float) -> tuple[dict[str, float], float]:
        """The row in force at a time, and how long it still is."""
        within = at % self.ends[-1]
        index = bisect.bisect_right(self.ends, within)
        return self.log[index], max(self.ends[index] - within, 1e-6)

    def carry(self, bits: float, idle: float) -> float:
        """Books the link for bits that were waited for so long. Gives the time until they are through."""
        # Only waiting for the proxy costs the link any of its rate. A timer that fires late does not.
        self.free_at = max(self.free_at, min(self.free_at + idle, self.now()))
        while bits > 0:
            row, left = self.period(self.free_at)
            rate = row["bandwidth_kbps"] * 1000
            self.free_at += min(left, bits / rate) if rate else left
            bits -= rate * left
        return self.free_at - self.now()

    async def pump(
        self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, is_down: bool
    ) -> None:
        with contextlib.suppress(OSError), contextlib.closing(sink):
            while not sink.is_closing():
                asked = self.now()
                if not (data := await source.read(PIECE)):
                    break
                idle = self.now() - asked
                round_trip = self.period(self.now())[0]["latency_ms"] / 1000
                await asyncio.sleep(self.carry(8 * len(data), idle) if is_down else round_trip)
                sink.write(data)
                await sink.drain()

    async def relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        from_proxy, to_proxy = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(
            self.pump(reader, to_proxy, False), self.pump(from_proxy, writer, True)
        )


@contextlib.contextmanager
def proxy(program: str, origin: int, flags: list[str]) -> Iterator[int]:
    command = [
        program,
        "proxy",
        "--listen",
        "127.0.0.1:0",
        "--origin",
        f"http://127.0.0.1:{origin}",
        *flags,
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        try:
            assert child.stderr
            line = next(line for line in child.stderr if "listening on" in line)
            threading.Thread(target=sys.stderr.writelines, args=[child.stderr], daemon=True).start()
            yield int(line.rsplit(":", 1)[1])
        finally:
            child.terminate()
            child.wait()


def make_film(folder: str, seconds: int, kbps: int) -> None:
    video = f"{kbps - 100}k"
    command = (
        f"ffmpeg -v error -f lavfi -i testsrc2=size=1280x720:rate=5:duration={seconds} "
        f"-f lavfi -i sine=duration={seconds} -c:v libx264 -preset ultrafast -g 20 -sc_threshold 0 "
        f"-b:v {video} -maxrate {video} -bufsize {video} -nal-hrd cbr -c:a aac -aac_coder fast -b:a 48k "
        "-f hls -hls_time 4 -hls_playlist_type vod film.m3u8"
    )
    subprocess.run(command.split(), cwd=folder, check=True)


async def watch(links: list[Link], timeout: float) -> list[dict[str, Any]]:
    servers = [await asyncio.start_server(link.relay, "127.0.0.1", 0) for link in links]
    ports = [server.sockets[0].getsockname()[1] for server in servers]
    viewers = [{"player": "hls.js", "url": f"http://127.0.0.1:{port}/film.m3u8"} for port in ports]
    return await asyncio.to_thread(play, *viewers, timeout=timeout)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("program")
    parser.add_argument("logs", nargs="+", type=Path)
    parser.add_argument("--seconds", type=int, default=300, help="the length of the film")
    parser.add_argument("--kbps", type=int, default=2000, help="the rate of its one rendition")
    parser.add_argument("--derive", default="360p:600k,240p:300k")
    options = parser.parse_args()
    logs = [json.loads(path.read_text()) for path in options.logs]
    with tempfile.TemporaryDirectory() as folder:
        make_film(folder, options.seconds, options.kbps)
        origin = ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Origin, directory=folder))
        threading.Thread(target=origin.serve_forever, daemon=True).start()
        with (
            proxy(options.program, origin.server_port, []) as plain,
            proxy(options.program, origin.server_port, ["--derive", options.derive]) as gateway,
        ):
            links = [Link(log, port) for log in logs for port in (plain, gateway)]
            reports = asyncio.run(watch(links, 8 * options.seconds + 60))

    print(
        "| Log | Stalled without | With | Start without | With | Mean height with |\n|---|--:|--:|--:|--:|--:|"
    )
    for path, without, derived in zip(options.logs, reports[::2], reports[1::2], strict=True):
        heights = [sample["height"] for sample in derived["samples"] if sample["height"]]
        times = [
            f"{report[name] or 0:.1f} s"
            for name in ("stalled", "startup")
            for report in (without, derived)
        ]
        print(f"| {path.stem} | {' | '.join(times)} | {sum(heights) / max(len(heights), 1):.0f} |")
    for name in ("stalled", "stalls"):
        before, after = (sum(report[name] for report in reports[arm::2]) for arm in (0, 1))
        print(
            f"{name}: {before:.0f} without, {after:.0f} with, {1 - after / max(before, 1):.1%} less"
        )
    if errors := [report["error"] for report in reports if report["error"]]:
        sys.exit(f"not every viewer reached the end: {errors}")


if __name__ == "__main__":
    main()
