#!/usr/bin/env python3
"""Puts viewers of mediamtx's low-latency HLS behind mocha-http, and behind nginx.

Needs Linux, mediamtx, ffmpeg, nginx and `cargo build --release -p mocha-http`. Each viewer reloads
the playlist with blocking requests and asks for each hinted part, as Apple's players do. A tap in
front of mediamtx counts requests, and notes when it hands a part's first byte to the proxy. The
kernel stamps that byte's arrival at each viewer, so this script's own pace does not count.
"""

import argparse
import asyncio
import re
import socket
import statistics
import struct
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import servers

SO_TIMESTAMPNS = 35
WARM_UP = 3.0

MEDIAMTX = """
{{logLevel: error, rtmp: no, webrtc: no, srt: no, rtspTransports: [tcp], hlsAlwaysRemux: yes,
  rtspAddress: '127.0.0.1:{rtsp}', hlsAddress: '127.0.0.1:{hls}', paths: {{live: }}}}
"""
CAMERA = (
    "ffmpeg -nostdin -v error -re -f lavfi -i testsrc2=size=320x180:rate=25 -c:v libx264 "
    "-preset ultrafast -tune zerolatency -b:v 500k -g 25 -f rtsp -rtsp_transport tcp"
)
# mediamtx says `no-cache` of its playlists, which nginx has to ignore to collapse them.
NGINX_HTTP = """
proxy_cache_path cache keys_zone=live:8m use_temp_path=off;
upstream origin {{ server 127.0.0.1:{tap}; keepalive 64; }}
"""
NGINX_SERVER = """
location / {
    proxy_cache live; proxy_cache_lock on; proxy_ignore_headers Cache-Control;
    proxy_cache_valid 2s; proxy_http_version 1.1; proxy_set_header Connection "";
    proxy_pass http://origin;
}
"""


@dataclass
class Tap:
    """Relays connections to mediamtx."""

    upstream: int
    requests: list[float] = field(default_factory=list)
    first_bytes: dict[str, float] = field(default_factory=dict)

    async def relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serves one connection of the proxy."""
        replies, out = await asyncio.open_connection("127.0.0.1", self.upstream)
        target = ""

        async def answer() -> None:
            while data := await replies.read(1 << 16):
                self.first_bytes.setdefault(target, time.time())
                writer.write(data)

        answering = asyncio.create_task(answer())
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while head := await reader.readuntil(b"\r\n\r\n"):
                target = head.split()[1].decode()
                self.requests.append(time.time())
                out.write(head)
        answering.cancel()
        out.close()


class Connection:
    """One HTTP/1.1 connection of a viewer."""

    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self.socket.setblocking(False)
        self.readable = asyncio.Event()
        asyncio.get_running_loop().add_reader(self.socket, self.readable.set)

    def close(self) -> None:
        """Ends it."""
        asyncio.get_running_loop().remove_reader(self.socket)
        self.socket.close()

    async def get(self, target: str) -> tuple[bytes, float]:
        """A body as it was framed, and when its first bytes arrived."""
        self.socket.send(f"GET {target} HTTP/1.1\r\nHost: proxy\r\n\r\n".encode())
        received, arrival = b"", 0.0
        while True:
            self.readable.clear()
            await self.readable.wait()
            try:
                data, stamps, _, _ = self.socket.recvmsg(1 << 20 if arrival else 1024, 64)
            except BlockingIOError:
                continue
            received += data
            head, _, body = received.partition(b"\r\n\r\n")
            if not data or not head.startswith(b"HTTP/1.1 200"):
                raise SystemExit(f"{target}: {head!r}")
            if body and not arrival:
                seconds, nanoseconds = struct.unpack("qq", stamps[0][2])
                arrival = seconds + nanoseconds / 1e9
            length = re.search(rb"(?i)content-length: (\d+)", head)
            if len(body) == int(length[1]) if length else body.endswith(b"\r\n0\r\n\r\n"):
                return body, arrival


async def view(port: int, playlist: str, arrivals: list[tuple[str, float]]) -> None:
    """Watches until it is cancelled."""
    lists, parts = Connection(port), Connection(port)
    hints: asyncio.Queue[str] = asyncio.Queue()

    async def reload() -> None:
        query, last = "", None
        while True:
            text = (await lists.get(playlist + query))[0].decode()
            sequence = int(text.partition("SEQUENCE:")[2].split()[0]) + text.count("#EXTINF")
            part = text.rpartition("#EXTINF")[2].count("#EXT-X-PART:")
            query = f"?_HLS_msn={sequence}&_HLS_part={part}"
            stem, _, digits = text.rpartition('URI="')[2].partition(".mp4")[0].rpartition("part")
            for number in range(last + 1 if last else int(digits), int(digits) + 1):
                hints.put_nowait(f"/live/{stem}part{number}.mp4")
                last = number

    async def fetch() -> None:
        while target := await hints.get():
            arrivals.append((target, (await parts.get(target))[1]))

    try:
        await asyncio.gather(reload(), fetch())
    finally:
        lists.close()
        parts.close()


async def audience(tap: Tap, port: int, playlist: str, viewers: int, seconds: float) -> str:
    """One row of the table, less its name."""
    arrivals: list[tuple[str, float]] = []
    watching = asyncio.gather(*(view(port, playlist, arrivals) for _ in range(viewers)))
    start = time.time() + WARM_UP
    with suppress(TimeoutError):
        await asyncio.wait_for(watching, WARM_UP + seconds)
    parts = [(tap.first_bytes[target], at) for target, at in arrivals]
    delays = [(at - sent) * 1000 for sent, at in parts if sent >= start]
    rate = sum(start <= at < start + seconds for at in tap.requests) / seconds
    cuts = statistics.quantiles(delays, n=100)
    return f"{viewers} | {rate:.1f} | {len(delays)} | {cuts[49]:.1f} | {cuts[98]:.1f}"


@contextmanager
def channel(folder: Path) -> Iterator[tuple[int, str]]:
    """mediamtx with one broadcast. Gives its port, and the path of the media playlist."""
    rtsp, hls = servers.free_port(), servers.free_port()
    config = folder / "mediamtx.yml"
    config.write_text(MEDIAMTX.format(rtsp=rtsp, hls=hls))
    with (
        servers.running(["mediamtx", str(config)], hls, folder),
        servers.running([*CAMERA.split(), f"rtsp://127.0.0.1:{rtsp}/live"], hls, folder),
    ):
        time.sleep(WARM_UP)
        with urllib.request.urlopen(f"http://127.0.0.1:{hls}/live/index.m3u8") as master:
            yield hls, "/live/" + master.read().decode().split()[-1]


async def compare(program: Path, folder: Path, viewers: int, seconds: float) -> None:
    """Prints the table."""
    with channel(folder) as (hls, playlist):
        tap = Tap(hls)
        listener = await asyncio.start_server(tap.relay, "127.0.0.1", 0, backlog=1024)
        port = listener.sockets[0].getsockname()[1]
        print("Through | Viewers | Origin requests/s | Parts | Median ms | 99th percentile ms")
        print("nothing |", await audience(tap, port, playlist, 1, seconds))
        for name, proxy in {
            "mocha": servers.mocha(program, folder / "mocha", port, ["--threads", "1"]),
            "nginx": servers.nginx(folder / "nginx", NGINX_HTTP.format(tap=port), NGINX_SERVER),
        }.items():
            with proxy as server:
                print(name, "|", await audience(tap, server.port, playlist, viewers, seconds))


def main() -> None:
    """Reads the flags."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocha", type=Path, default=servers.MOCHA)
    parser.add_argument("--viewers", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=20)
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(compare(flags.mocha, Path(folder), flags.viewers, flags.seconds))


if __name__ == "__main__":
    main()
