#!/usr/bin/env python3
"""Measures what paused viewers cost mocha-http: their memory, and the time of another's miss.

Needs Linux, nginx and `cargo build --release -p mocha-http`. The cache is filled first. Each viewer
then asks for all of a film of its own, reads the start, and stops reading.
"""

import argparse
import resource
import socket
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import servers

FILM_BYTES = 32 << 20
CAPACITY = 256 << 20


def ask(server: servers.Server, name: str, window: int | None = None) -> socket.socket:
    """Asks for the film under a name. All names are different films to the cache."""
    client = socket.socket()
    client.settimeout(60)
    if window:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
    client.connect(("127.0.0.1", server.port))
    client.sendall(f"GET /film.mp4?{name} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
    return client


def receive(client: socket.socket, count: int) -> None:
    """Reads and drops so many bytes."""
    scrap = bytearray(1 << 20)
    while count > 0:
        received = client.recv_into(scrap, min(count, len(scrap)))
        if not received:
            raise SystemExit("a response broke off")
        count -= received


def miss_seconds(server: servers.Server, label: str) -> float:
    """The median time to download a film that is not cached. Together they fill the cache."""
    times = []
    for number in range(11):
        began = time.monotonic()
        with ask(server, f"{label}-{number}") as client:
            receive(client, FILM_BYTES)
        times.append(time.monotonic() - began)
        time.sleep(0.1)
    return statistics.median(times)


def resident_kib(server: servers.Server) -> int:
    """The process's anonymous memory."""
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0])


def unsent_kib(server: servers.Server) -> int:
    """What the kernel holds in the send queues of the server's clients."""
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    own = [row for row in rows if int(row[1].split(":")[1], 16) == server.port]
    return sum(int(row[4].split(":")[0], 16) for row in own) >> 10


def measure(server: servers.Server, origin: servers.Server, viewers: int, films: int) -> str:
    """The figures of one row, for viewers who share so many films."""
    miss_seconds(server, "fill")
    alone = miss_seconds(server, "alone")
    before, fetched = resident_kib(server), servers.bytes_sent(origin)
    with ExitStack() as stack:
        for number in range(viewers):
            client = stack.enter_context(ask(server, f"paused-{number % films}", 64 << 10))
            receive(client, 300_000)
        time.sleep(3)
        fetched = servers.bytes_sent(origin) - fetched
        beside = miss_seconds(server, "beside")
        held, unsent = resident_kib(server) - before, unsent_kib(server)
    time.sleep(3)
    left = resident_kib(server) - before
    each = " | ".join(f"{kib / viewers:.0f}" for kib in (held, left, unsent, fetched >> 10))
    return f"{alone * 1000:.0f} | {beside * 1000:.0f} | {beside / alone:.2f} | {each} |"


def main() -> None:
    """Prints a table for a cache in memory and one on disk."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocha", type=Path, default=servers.MOCHA)
    parser.add_argument("--viewers", type=int, default=1000)
    parser.add_argument("--films", type=int, nargs="+", default=[1000, 1])
    tiers = ["memory", "disk"]
    parser.add_argument("--tiers", nargs="+", choices=tiers, default=tiers)
    options = parser.parse_args()
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    print("| Cache | Films | Miss alone, ms | Beside them, ms | Ratio |", end=" ")
    print("KiB each | After they left | In the kernel | From the origin |")
    print("|---|---|---|---|---|---|---|---|---|")
    for tier in options.tiers:
        for films in options.films:
            with tempfile.TemporaryDirectory() as name:
                scratch, flags = Path(name), ["--capacity", str(CAPACITY)]
                (scratch / "film.mp4").write_bytes(bytes(range(256)) * (FILM_BYTES // 256))
                if tier == "disk":
                    flags += ["--dir", str(scratch / "cache"), "--memory", "64MiB"]
                with (
                    servers.origin(scratch / "origin", scratch) as origin,
                    servers.mocha(options.mocha, scratch / tier, origin.port, flags) as mocha,
                ):
                    row = measure(mocha, origin, options.viewers, films)
                    print(f"| {tier} | {films} | {row}", flush=True)


if __name__ == "__main__":
    main()
