#!/usr/bin/env python3
"""Measures mocha-rtsp's hits: CPU per byte beside GStreamer's server, and then a large crowd.

Needs Linux, ffmpeg, GStreamer's RTSP server and `cargo build --release -p mocha-rtsp`. Viewers play
one clip of 1 Mbit/s over TCP on loopback, from a proxy with one worker.
"""

import argparse
import re
import resource
import selectors
import socket
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path

from servers import Server, free_port, running

ROOT = Path(__file__).resolve().parent.parent
GSTREAMER = ROOT / "examples/rtsp/tests/rtsp/proxy/stock/gst_origin.py"
CLIP_SECONDS = 30
CLOCK_RATE = 90_000


class Viewer:
    """Plays the clip, and notes how far behind real time its packets come."""

    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.pending = b""
        self.first: tuple[float, int] | None = None
        self.media_seconds = 0.0
        self.lateness = 0.0
        self.url = f"rtsp://127.0.0.1:{port}/clip.mp4"
        control = re.findall(r"a=control:(\S+)", self.ask("DESCRIBE", self.url, ""))[-1]
        track = control if control.startswith("rtsp:") else f"{self.url}/{control}"
        reply = self.ask("SETUP", track, "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n")
        self.session = re.findall(r"Session: *([^;\r]+)", reply)[0]

    def ask(self, method: str, url: str, headers: str) -> str:
        """Sends a request, and returns the whole reply."""
        self.socket.sendall(f"{method} {url} RTSP/1.0\r\nCSeq: 1\r\n{headers}\r\n".encode())
        while True:
            head, found, rest = self.pending.partition(b"\r\n\r\n")
            length = sum(map(int, re.findall(rb"(?i)content-length: *(\d+)", head)))
            if found and len(rest) >= length:
                break
            more = self.socket.recv(4096)
            if not more:
                raise SystemExit(f"no reply to {method}")
            self.pending += more
        if b" 200 " not in head[:16]:
            raise SystemExit(head.decode())
        self.pending = rest[length:]
        return (head + found + rest[:length]).decode()

    def play(self) -> None:
        """Starts the packets."""
        self.ask("PLAY", self.url, f"Session: {self.session}\r\nRange: npt=0-\r\n")

    def read(self) -> int:
        """Takes what has come, and returns its size."""
        more, now = self.socket.recv(1 << 18), time.monotonic()
        if not more:
            raise SystemExit("a viewer was dropped")
        if self.first:
            self.lateness = max(self.lateness, now - self.first[0] - self.media_seconds)
        data, at = self.pending + more, 0
        while (end := at + 4 + int.from_bytes(data[at + 2 : at + 4])) <= len(data):
            if data[at + 1] == 0:
                timestamp = int.from_bytes(data[at + 8 : at + 12])
                self.first = self.first or (now, timestamp)
                ticks = (timestamp - self.first[1]) % (1 << 32)
                self.media_seconds = max(self.media_seconds, ticks / CLOCK_RATE)
            at = end
        self.pending = data[at:]
        return len(more)


@dataclass
class Turn:
    """What a server did while all its viewers played."""

    cpu_share: float
    nanoseconds_per_kib: float
    megabits_per_viewer: float
    worst_lateness: float
    resident_bytes: int


def resident_bytes(server: Server) -> int:
    """The memory that a server has now."""
    return int(Path(f"/proc/{server.pid}/statm").read_text().split()[1]) * resource.getpagesize()


def watch(server: Server, count: int, seconds: float) -> Turn:
    """Starts `count` viewers, and measures `seconds` once all are playing."""
    with ExitStack() as stack, selectors.DefaultSelector() as selector:

        def read(timeout: float) -> int:
            return sum(key.data.read() for key, _ in selector.select(timeout))

        viewers = [Viewer(server.port) for _ in range(count)]
        for number, viewer in enumerate(viewers):
            viewer.play()
            selector.register(stack.enter_context(viewer.socket), selectors.EVENT_READ, viewer)
            if number % 10 == 0:
                read(0)
        read(0)
        began, cpu, received = time.monotonic(), server.cpu_seconds(), 0
        while (elapsed := time.monotonic() - began) < seconds:
            received += read(0.1)
            time.sleep(0.01)
        cpu, now = server.cpu_seconds() - cpu, time.monotonic()
        silences = [now - (v.first or (began,))[0] - v.media_seconds for v in viewers]
        return Turn(
            cpu / elapsed,
            cpu * 1e9 / (received / 1024),
            received * 8e-6 / elapsed / count,
            max(*silences, *(viewer.lateness for viewer in viewers)),
            resident_bytes(server),
        )


def encode(path: Path) -> None:
    """H.264 at a constant 1 Mbit/s with B-frames, so that it has two layers."""
    source = f"-f lavfi -t {CLIP_SECONDS} -i testsrc2=s=640x360:r=25"
    rate = "-b:v 1M -minrate 1M -maxrate 1M -bufsize 1M"
    codec = "-c:v libx264 -preset superfast -g 25 -bf 2 -pix_fmt yuv420p"
    subprocess.run([*f"ffmpeg -v error {source} {codec} {rate}".split(), path], check=True)


def proxy(program: Path, origin: Server, folder: Path) -> AbstractContextManager[Server]:
    """A proxy with one worker."""
    port = free_port()
    flags = f"--listen {port} --origin rtsp://127.0.0.1:{origin.port} --threads 1"
    return running([str(program), "proxy", *flags.split()], port, folder)


def main() -> None:
    """Prints both results."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocha", type=Path, default=ROOT / "target/release/mocha-rtsp")
    parser.add_argument("--other", type=Path, help="another mocha-rtsp, to measure in the same run")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--crowd", type=int, default=1000, choices=range(4001), metavar="N")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        encode(folder / "clip.mp4")
        command = ["/usr/bin/python3", str(GSTREAMER), name]
        origin = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(origin.terminate)
        gstreamer = Server(origin.pid, int(next(iter(origin.stdout or []))), folder)
        programs = [options.mocha, *filter(None, [options.other])]
        proxies = [stack.enter_context(proxy(path, gstreamer, folder)) for path in programs]
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda server: watch(server, 1, CLIP_SECONDS - 1), proxies))
        mocha = proxies[0]
        alone = resident_bytes(mocha)

        servers = [*proxies, gstreamer]
        turns = [[watch(server, 40, 4) for server in servers] for _ in range(options.turns)]
        costs = [[turn.nanoseconds_per_kib for turn in row] for row in turns]
        medians = [statistics.median(column) for column in zip(*costs, strict=True)]
        for place, path in enumerate(programs):
            ratio = statistics.median(row[place] / row[-1] for row in costs)
            figures = f"{medians[place]:.0f} ns per KiB against {medians[-1]:.0f}"
            print(f"40 viewers of {path}: ratio {ratio:.3f} ({figures})")
        if not options.crowd:
            return

        crowd = watch(mocha, options.crowd, 15)
        print(
            f"{options.crowd} viewers: {crowd.cpu_share:.0%} of a core,",
            f"{crowd.megabits_per_viewer:.2f} Mbit/s each,",
            f"at worst {crowd.worst_lateness:.2f} s behind real time,",
            f"{(crowd.resident_bytes - alone) / options.crowd / 1000:.0f} KB per viewer",
        )


if __name__ == "__main__":
    main()
