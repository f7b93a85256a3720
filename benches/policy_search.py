#!/usr/bin/env python3
"""Looks for workloads on which `demand` fetches more than the better of `lru` and `s3-fifo`.

Needs `cargo build --release -p mocha-sim`. Fails if any is more than 2% worse.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import servers

SCENES = """scan loop scrubbing flash-crowds turnover huge-title highlights files recency live
    live-mix series highlights,scrubbing turnover,huge-title files,recency files,loop"""
WORKLOADS = [
    "--views 4000 --gap 5s --titles 400 --shortest 2m --longest 10m --early-exits 0.4",
    """--views 1500 --gap 20s --titles 60 --shortest 3m --longest 15m --zipf 1.1
    --bitrates 500+1500 --layer-mix 1,2""",
]
CAPACITIES = "100MB,500MB,2500MB,10GB"


def excess(sim: Path, trace: Path) -> list[float]:
    """For each capacity, what `demand` fetches over the better of the two."""
    flags = ["--capacity", CAPACITIES, "--policy", "demand,lru,s3-fifo", "--json"]
    output = subprocess.run([sim, "compare", trace, *flags], stdout=subprocess.PIPE, check=True)
    sent = [row["origin_bytes"] for row in json.loads(output.stdout)["rows"]]
    return [sent[n] / min(sent[n + 1], sent[n + 2]) - 1 for n in range(0, len(sent), 3)]


def main() -> None:
    """Prints the best and the worst case of each scene."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=SCENES.split())
    parser.add_argument("--sim", type=Path, default=servers.MOCHA.with_name("mocha-sim"))
    parser.add_argument("--seed", default="1")
    options = parser.parse_args()
    print("| Scene | Best | Worst |\n|---|---|---|")
    worst = -1.0
    with tempfile.TemporaryDirectory() as name:
        trace = Path(name) / "views.csv"
        for scene in options.scenes:
            cases = []
            for workload in WORKLOADS:
                flags = [*workload.split(), "--scene", scene, "--seed", options.seed]
                subprocess.run([options.sim, "generate", *flags, "-o", trace], check=True)
                cases += excess(options.sim, trace)
            print(f"| `{scene}` | {min(cases):+.1%} | {max(cases):+.1%} |", flush=True)
            worst = max(worst, *cases)
    raise SystemExit(worst > 0.02)


if __name__ == "__main__":
    main()
