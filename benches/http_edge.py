#!/usr/bin/env python3
"""Measures what TLS and the access log cost mocha-http.

`tls` sets the CPU time per byte of hits over TLS beside that of nginx with `slice 1m`. Both speak
TLS 1.3 with AES-128-GCM. `log` sets plain 64 KiB hits from memory with an access log beside the
same without one. `released` sets those beside another build's.

Needs Linux, nginx, wrk, openssl and `cargo build --release -p mocha-http`. Each server has one
worker. Both sides share one core and are loaded at once, so that other work on the machine slows
them alike. The result is the median of the turns' ratios.
"""

import argparse
import os
import ssl
import statistics
import subprocess
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import servers
from http_hits import FILE_BYTES, SCRIPT, ranges

RANGES = {"64 KiB": 64 << 10, "1 MiB": 1 << 20}
CORES = sorted(os.sched_getaffinity(0))
NGINX_TLS = """
listen 127.0.0.1:{port} ssl; ssl_certificate {folder}/cert.pem; ssl_certificate_key {folder}/key.pem;
ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
"""


@dataclass
class Side:
    """A server, and the URL of the film on it."""

    server: servers.Server
    url: str


@dataclass
class Bench:
    """One run's folder, film and origin."""

    options: argparse.Namespace
    scratch: Path
    origin: servers.Server

    def mocha(
        self, *flags: str, program: Path | None = None
    ) -> AbstractContextManager[servers.Server]:
        """mocha-http with one worker."""
        program = program or self.options.mocha
        return servers.mocha(
            program, self.scratch / "mocha", self.origin.port, ["--threads", "1", *flags]
        )

    def warm(self, server: servers.Server, scheme: str, port: int | None = None) -> Side:
        """Reads the film through a cache until it has had time to write all of it to disk."""
        url = f"{scheme}://127.0.0.1:{port or server.port}/film.mp4"
        trust = ssl.create_default_context(cafile=self.scratch / "cert.pem")
        for _ in range(3):
            with urllib.request.urlopen(url, context=trust) as response:
                if response.read() != (self.scratch / "film.mp4").read_bytes():
                    raise SystemExit("a wrong body")
            time.sleep(1)
        return Side(server, url)

    def turn(self, side: Side) -> float:
        """Loads a server with wrk, and gives its nanoseconds per KiB."""
        command = f"taskset -c {CORES[0]} wrk -t1 -c16 -d{self.options.seconds}s -s ranges.lua"
        before = side.server.cpu_seconds()
        output = subprocess.check_output([*command.split(), side.url], text=True, cwd=self.scratch)
        received, errors = map(int, output.splitlines()[-1].split())
        if errors:
            raise SystemExit(output)
        return (side.server.cpu_seconds() - before) * 1e9 / (received / 1024)

    def compare(self, case: str, size: str, peer: Side, ours: Side) -> None:
        """Prints one row."""
        work = ranges(RANGES[size])
        script = SCRIPT.format(count=work.count, request=work.request, cold="false")
        (self.scratch / "ranges.lua").write_text(script)
        fetched = servers.bytes_sent(self.origin)
        with ThreadPoolExecutor() as pool:
            turns = [list(pool.map(self.turn, (peer, ours))) for _ in range(self.options.turns)]
        if servers.bytes_sent(self.origin) != fetched:
            raise SystemExit("some of those were not hits")
        costs = " | ".join(f"{statistics.median(side):.0f}" for side in zip(*turns, strict=True))
        ratios = [second / first for first, second in turns]
        spread = f"{statistics.median(ratios):.3f} | {min(ratios):.2f} to {max(ratios):.2f}"
        print(f"| {case} | {size} | {costs} | {spread} |", flush=True)

    def tls(self) -> None:
        """Against nginx, from memory and from disk."""
        scratch, port = self.scratch, servers.free_port()
        secure = NGINX_TLS.format(port=port, folder=scratch)
        files = ["--tls-cert", str(scratch / "cert.pem"), "--tls-key", str(scratch / "key.pem")]
        tiers = {"memory": [], "disk": ["--dir", str(scratch / "store"), "--memory", "16MiB"]}
        with servers.slicing_nginx(
            scratch / "nginx", self.origin.port, 1 << 30, 1 << 20, more=secure
        ) as nginx:
            peer = self.warm(nginx, "https", port)
            for tier, flags in tiers.items():
                with self.mocha(*files, *flags) as mocha:
                    ours = self.warm(mocha, "https")
                    for size in RANGES:
                        self.compare(f"TLS from {tier}", size, peer, ours)

    def log(self) -> None:
        """With an access log, against the same without."""
        with (
            self.mocha() as quiet,
            self.mocha("--access-log", str(self.scratch / "log")) as logging,
        ):
            self.compare(
                "access log", "64 KiB", self.warm(quiet, "http"), self.warm(logging, "http")
            )

    def released(self) -> None:
        """Against another build."""
        with self.mocha(program=self.options.other) as other, self.mocha() as mocha:
            sides = self.warm(other, "http"), self.warm(mocha, "http")
            for size in RANGES:
                self.compare("another build", size, *sides)


def main() -> None:
    """Prints a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["tls", "log", "released"])
    parser.add_argument("--mocha", type=Path, default=servers.MOCHA)
    parser.add_argument("--other", type=Path, help="the build that `released` compares with")
    parser.add_argument("--turns", type=int, default=9)
    parser.add_argument("--seconds", type=int, default=3, help="of each turn")
    options = parser.parse_args()
    if options.case == "released" and not options.other:
        parser.error("`released` needs --other")

    os.sched_setaffinity(0, CORES[-1:])
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "film.mp4").write_bytes(os.urandom(FILE_BYTES))
        certify = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem"
            " -out cert.pem -subj /CN=bench -addext subjectAltName=IP:127.0.0.1"
        )
        subprocess.run(certify.split(), cwd=scratch, check=True, capture_output=True)
        print("| Case | Range | Peer, ns/KiB | mocha-http, ns/KiB | Ratio | Range of ratios |")
        print("|---|---|---|---|---|---|")
        with servers.origin(scratch / "origin", scratch) as origin:
            getattr(Bench(options, scratch, origin), options.case)()


if __name__ == "__main__":
    main()
