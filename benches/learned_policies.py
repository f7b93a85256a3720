#!/usr/bin/env python3
"""Origin bytes of libCacheSim's policies, the learned ones too, on a viewing trace in 10 s chunks.

Needs `pip install libcachesim`. `mocha-sim compare` gives Mocha's figures for the same trace.
libCacheSim is GPL-3, and nothing of it is shipped.
"""

import argparse
import csv
import gzip
import math
import struct
import tempfile
from pathlib import Path

import libcachesim  # type: ignore[import-not-found, import-untyped, unused-ignore]

CHUNK = 10


def convert(views: Path, objects: Path) -> int:
    """Writes the chunks' requests as an object trace, and returns their bytes."""
    requests = []
    ids: dict[tuple[str, int, int], int] = {}
    with gzip.open(views, "rt") if views.suffix == ".gz" else views.open() as file:
        for view in csv.DictReader(file):
            time, duration, start, end = (
                float(view[n]) for n in ("time", "duration", "start", "end")
            )
            rates = view["bitrates"].split("+")[: int(view["layers"])]
            for chunk in range(int(start // CHUNK), math.ceil(end / CHUNK)):
                for layer, rate in enumerate(rates):
                    size = round(min(CHUNK, duration - chunk * CHUNK) * float(rate) * 125)
                    name = ids.setdefault((view["title"], chunk, layer), len(ids))
                    requests.append((time + max(0, chunk * CHUNK - start), name, size))
    requests.sort(key=lambda request: request[0])
    objects.write_bytes(b"".join(struct.pack("<IQIq", int(t), n, s, -1) for t, n, s in requests))
    return sum(size for _, _, size in requests)


def main() -> None:
    """Prints a line for each policy and capacity."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path)
    parser.add_argument("capacities", type=int, nargs="+", help="in bytes")
    parser.add_argument("--policies", nargs="+", default=["LRU", "S3FIFO", "LRB", "ThreeLCache"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        objects = Path(name) / "chunks.oracleGeneral.bin"
        requested = convert(options.trace, objects)
        for capacity in options.capacities:
            for policy in options.policies:
                reader = libcachesim.TraceReader(
                    str(objects), libcachesim.TraceType.ORACLE_GENERAL_TRACE
                )
                _, missed = getattr(libcachesim, policy)(capacity).process_trace(reader)
                print(policy, capacity, round(missed * requested), flush=True)


if __name__ == "__main__":
    main()
