#!/usr/bin/env python3
"""Replays a viewing trace against nginx with `slice` and against mocha-http, at equal disk use.

Needs nginx and `cargo build --release -p mocha-http -p mocha-sim`. Time and bytes are scaled down:
a minute of video is one request of 64 KiB, which is also nginx's slice. nginx runs first, and its
mean real disk use becomes mocha-http's capacity. The last column is what `mocha-sim advise` predicts
from nginx's access log.
"""

import argparse
import csv
import http.client
import json
import math
import shutil
import statistics
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import servers

WORKLOAD = "--views 3000 --titles 400 --gap 60s --early-exits 0.6 --seeks 0.2"
CHUNK_SECONDS = 60
CHUNK_BYTES = 64 << 10
MIB = 1 << 20


@dataclass(order=True)
class Request:
    """One viewer's request for one chunk."""

    time: float
    viewer: int
    title: str
    chunk: int


def stamp(title: str, chunk: int) -> bytes:
    """What a chunk starts with, so that a wrong one shows."""
    return f"{title} {chunk};".encode()


def prepare(trace: str, files: Path) -> list[Request]:
    """Writes a sparse file for each title, and returns the trace's requests in order."""
    files.mkdir()
    requests = []
    for viewer, view in enumerate(csv.DictReader(trace.splitlines())):
        title, began = view["title"], float(view["time"])
        start, end = float(view["start"]), float(view["end"])
        if not (files / title).exists():
            chunks = math.ceil(float(view["duration"]) / CHUNK_SECONDS)
            with (files / title).open("wb") as file:
                for chunk in range(chunks):
                    file.seek(chunk * CHUNK_BYTES)
                    file.write(stamp(title, chunk))
                file.truncate(chunks * CHUNK_BYTES)
        for chunk in range(int(start // CHUNK_SECONDS), math.ceil(end / CHUNK_SECONDS)):
            due = began + max(0, chunk * CHUNK_SECONDS - start)
            requests.append(Request(due, viewer, title, chunk))
    return sorted(requests)


def replay(cache: servers.Server, requests: list[Request], seconds: float, *, cmcd: bool) -> None:
    """Sends the requests one after another, over at least `seconds`, and checks each answer."""
    connection = http.client.HTTPConnection("127.0.0.1", cache.port, timeout=60)
    began, pace = time.monotonic(), seconds / requests[-1].time
    for request in requests:
        if (early := began + request.time * pace - time.monotonic()) > 0:
            time.sleep(early)
        first = request.chunk * CHUNK_BYTES
        headers = {"Range": f"bytes={first}-{first + CHUNK_BYTES - 1}"}
        if cmcd:
            headers["CMCD-Session"] = f'sid="{request.viewer}"'
        connection.request("GET", f"/{request.title}", headers=headers)
        body = connection.getresponse().read()
        if len(body) != CHUNK_BYTES or not body.startswith(stamp(request.title, request.chunk)):
            raise SystemExit(f"a wrong answer to {request}")
    connection.close()


def measure(
    name: str,
    cache: servers.Server,
    origin: servers.Server,
    requests: list[Request],
    options: argparse.Namespace,
) -> tuple[int, int]:
    """Prints one row, and returns the origin's bytes and the mean disk use of the full cache."""
    samples: list[int] = []
    done = threading.Event()

    def sample() -> None:
        while not done.wait(0.5):
            samples.append(cache.disk_bytes())

    before = servers.bytes_sent(origin)
    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        replay(cache, requests, options.seconds, cmcd=not options.anonymous)
    finally:
        done.set()
        sampler.join()
    samples.append(cache.disk_bytes())
    fetched = servers.bytes_sent(origin) - before
    # The time that it takes to fill does not count against the mean.
    full = next((i for i, used in enumerate(samples) if used >= options.max_size * MIB), 0)
    mean = int(statistics.mean(samples[full:]))
    print(f"| {name} | {mean / MIB:.0f} | {max(samples) / MIB:.0f} | {fetched / MIB:.0f} |", end="")
    return fetched, mean


def advised(sim: Path, log: Path, policy: str, capacity: int) -> int:
    """The origin bytes that the simulator predicts from an access log."""
    flags = ["--policy", policy, "--capacity", str(capacity), "--json"]
    output = subprocess.run([sim, "advise", log, *flags], stdout=subprocess.PIPE, check=True).stdout
    return int(json.loads(output)["rows"][0]["origin_bytes"])


def main() -> None:
    """Runs nginx, then mocha-http with each policy, and prints a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocha", type=Path, default=servers.MOCHA)
    parser.add_argument("--sim", type=Path, default=servers.MOCHA.with_name("mocha-sim"))
    parser.add_argument("--workload", default=WORKLOAD, help="flags of `mocha-sim generate`")
    parser.add_argument("--max-size", type=int, default=128, help="nginx's max_size, in MiB")
    parser.add_argument("--seconds", type=float, default=120, help="how long each replay lasts")
    parser.add_argument("--policies", nargs="+", default=["demand", "lru"])
    parser.add_argument("--anonymous", action="store_true", help="send no CMCD session ids")
    parser.add_argument("--keep-log", type=Path, help="copy nginx's access log here")
    options = parser.parse_args()

    generate = [options.sim, "generate", *options.workload.split()]
    trace = subprocess.run(generate, stdout=subprocess.PIPE, text=True, check=True).stdout
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        requests = prepare(trace, scratch / "files")
        print(f"{len(requests)} requests for {len(requests) * CHUNK_BYTES // MIB} MiB\n")
        print("| Cache | Mean disk, MiB | Peak disk, MiB | From the origin, MiB |", end="")
        print(" Against nginx | Advised |\n|---|---|---|---|---|---|")
        with servers.origin(scratch / "origin", scratch / "files") as origin:
            folder, limit = scratch / "nginx", options.max_size * MIB
            with servers.slicing_nginx(folder, origin.port, limit, CHUNK_BYTES, log=True) as cache:
                peer, capacity = measure("nginx", cache, origin, requests, options)
                print(" | |", flush=True)
            log = folder / "access.log"
            if options.keep_log:
                shutil.copy(log, options.keep_log)
            for policy in options.policies:
                folder = scratch / policy
                flags = ["--policy", policy, "--capacity", str(capacity)]
                flags += ["--dir", str(folder / "cache"), "--memory", "32MiB"]
                with servers.mocha(options.mocha, folder, origin.port, flags) as cache:
                    fetched, _ = measure(f"mocha-http, {policy}", cache, origin, requests, options)
                error = advised(options.sim, log, policy, capacity) / fetched - 1
                print(f" {fetched / peer - 1:+.1%} | {error:+.1%} |", flush=True)


if __name__ == "__main__":
    main()
