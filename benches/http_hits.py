#!/usr/bin/env python3
"""Sets the CPU time per byte of mocha-http's hits, from memory and from disk, beside nginx's.

Needs Linux, nginx, wrk and `cargo build --release -p mocha-http`. Each server has one worker. wrk
asks for aligned ranges at random places in one file, or for the segments of one HLS title, all of
which are cached. The servers take turns, and each ratio is the median of the turns' ratios.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import servers

FILE_BYTES = 512 << 20
SEGMENT_BYTES = 2_000_000
SEGMENTS = FILE_BYTES // SEGMENT_BYTES

# A cold turn asks for a quarter of the items, each once, so that it never warms its own reads.
SCRIPT = """
local order, asked, answered = {{}}, 0, 0
for i = 1, {count} do
    local j = math.random(i)
    order[i] = order[j]
    order[j] = i - 1
end
request = function()
    asked = asked + 1
    local n = {cold} and order[asked] or math.random(0, {count} - 1)
    return {request}
end
if {cold} then
    delay = function()
        answered = answered + 1
        return answered > {count} / 4 and 60000 or 0
    end
end
done = function(summary)
    local e = summary.errors
    print(summary.bytes, e.connect + e.read + e.write + e.status)
end
"""


@dataclass
class Work:
    """Requests for `count` items. `request` is Lua for that of item `n`."""

    count: int
    request: str
    is_hls: bool = False


def ranges(size: int) -> Work:
    """Ranges of the film."""
    field = f'string.format("bytes=%d-%d", n * {size}, (n + 1) * {size} - 1)'
    return Work(FILE_BYTES // size, f'wrk.format("GET", "/film.mp4", {{ Range = {field} }})')


WORKS = {
    "64KiB": ranges(64 << 10),
    "1MiB": ranges(1 << 20),
    "hls": Work(SEGMENTS, 'wrk.format("GET", "/title/" .. n .. ".ts")', is_hls=True),
}


def publish(folder: Path) -> dict[str, bytes]:
    """Writes the film and the title. Returns their bodies by path, the playlist first."""
    film = os.urandom(FILE_BYTES)
    lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:4", "#EXT-X-PLAYLIST-TYPE:VOD"]
    lines += [f"#EXTINF:4.0,\n{n}.ts" for n in range(SEGMENTS)] + ["#EXT-X-ENDLIST\n"]
    bodies = {"title/index.m3u8": "\n".join(lines).encode(), "film.mp4": film}
    for n in range(SEGMENTS):
        bodies[f"title/{n}.ts"] = film[n * SEGMENT_BYTES : (n + 1) * SEGMENT_BYTES]
    (folder / "title").mkdir(parents=True)
    for path, body in bodies.items():
        (folder / path).write_bytes(body)
    return bodies


def fill(server: servers.Server, origin: servers.Server, bodies: dict[str, bytes]) -> None:
    """Reads everything through a cache, until it has had time to write all of it to disk."""
    for _ in range(10):
        fetched = servers.bytes_sent(origin)
        for path, body in bodies.items():
            with urllib.request.urlopen(f"http://127.0.0.1:{server.port}/{path}") as response:
                if response.read() != body:
                    raise SystemExit("a wrong body")
        if servers.bytes_sent(origin) == fetched:
            return
        time.sleep(0.5)
    raise SystemExit("a cache did not keep everything")


def set_page_cache(server: servers.Server, cold: bool) -> None:
    """Drops a server's files from the page cache, or reads them into it."""
    for path in (server.folder / "cache").rglob("*"):
        if path.is_file():
            with path.open("rb", buffering=0) as file:
                if cold:
                    os.fdatasync(file.fileno())
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                while not cold and file.read(1 << 20):
                    pass


def nanoseconds_per_kib(server: servers.Server, script: Path, seconds: int) -> float:
    """Loads a server with wrk for one turn."""
    command = ["wrk", "-t1", "-c16", f"-d{seconds}s", "-s", str(script)]
    before = server.cpu_seconds()
    output = subprocess.check_output([*command, f"http://127.0.0.1:{server.port}"], text=True)
    spent = server.cpu_seconds() - before
    received, errors = map(int, output.splitlines()[-1].split())
    if errors:
        raise SystemExit(output)
    return spent * 1e9 / (received / 1024)


def measure(
    sides: dict[str, servers.Server], script: Path, cold: bool, options: argparse.Namespace
) -> dict[str, list[float]]:
    """Each server's cost in each turn."""
    costs: dict[str, list[float]] = {name: [] for name in sides}
    for turn in range(options.turns):
        for name, server in sides.items():
            if cold or turn == 0:
                set_page_cache(server, cold)
            costs[name].append(nanoseconds_per_kib(server, script, options.seconds))
    return costs


def report(label: str, costs: dict[str, list[float]]) -> None:
    """Prints a row for each server."""

    def ratio(name: str, peer: str) -> str:
        if peer not in costs or peer == name:
            return ""
        ratios = [ours / theirs for ours, theirs in zip(costs[name], costs[peer], strict=True)]
        return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"

    for name, turns in costs.items():
        peers = ["nginx", "memory" if name == "disk" else "", f"old {name}"]
        cells = [label, name, f"{statistics.median(turns):.0f}", *(ratio(name, p) for p in peers)]
        print("|", " | ".join(cells), "|", flush=True)


def parse() -> argparse.Namespace:
    """Reads the flags."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocha", type=Path, default=servers.MOCHA)
    parser.add_argument("--old", type=Path, help="another build, to run beside it")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=1, help="of each server's turn")
    tiers, caches = ["memory", "disk"], ["warm", "cold"]
    parser.add_argument("--tiers", nargs="+", choices=tiers, default=tiers)
    parser.add_argument("--page-cache", nargs="+", choices=caches, default=caches)
    parser.add_argument("--works", nargs="+", choices=list(WORKS), default=list(WORKS))
    return parser.parse_args()


def main() -> None:
    """Prints the table."""
    options = parse()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        scratch = Path(name)
        bodies = publish(scratch / "files")
        origin = stack.enter_context(servers.origin(scratch / "origin", scratch / "files"))
        # nginx slices the film, and keeps segments whole.
        nginx = [
            stack.enter_context(
                servers.slicing_nginx(scratch / f"n{size}", origin.port, 2 << 30, size)
            )
            for size in (1 << 20, 0)
        ]
        fill(nginx[0], origin, {"film.mp4": bodies["film.mp4"]})
        fill(nginx[1], origin, {path: body for path, body in bodies.items() if "/" in path})
        ours = {}
        for prefix, program in {"": options.mocha, "old ": options.old}.items():
            for tier in options.tiers if program else []:
                folder, flags = scratch / (prefix + tier), ["--threads", "1", "--capacity", "2GiB"]
                if tier == "disk":
                    flags += ["--dir", str(folder / "cache"), "--memory", "32MiB"]
                server = stack.enter_context(servers.mocha(program, folder, origin.port, flags))
                fill(server, origin, bodies)
                ours[prefix + tier] = server
        os.sync()
        fetched, script = servers.bytes_sent(origin), scratch / "requests.lua"
        print("| Work | Server | ns/KiB | To nginx | To memory | To the old build |")
        print("|---|---|---|---|---|---|")
        for state in options.page_cache:
            cold = state == "cold"
            for label in options.works:
                work = WORKS[label]
                script.write_text(SCRIPT.format(**vars(work), cold=str(cold).lower()))
                sides = {side: it for side, it in ours.items() if "disk" in side or not cold}
                sides = {"nginx": nginx[work.is_hls], **sides}
                report(f"{label}, {state}", measure(sides, script, cold, options))
        if servers.bytes_sent(origin) != fetched:
            raise SystemExit("some of those were not hits")


if __name__ == "__main__":
    main()
