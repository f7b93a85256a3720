#!/usr/bin/env python3
"""Measures what titles cost mocha-http: a catalogue at a restart, and a live playlist's refresh.

Needs Linux, nginx and `cargo build --release -p mocha-http`. A title has four renditions of 1,000
segments, of which one is stored. A refresh brings one new segment, and is set beside passing the
same bytes through as a text that is not read.
"""

import argparse
import http.client
import tempfile
import time
from pathlib import Path

import servers

RENDITIONS, SEGMENTS, REFRESHES = 4, 1000, 300
ORIGIN = """
root {files}; expires 1d;
location ~ ^/title[0-9]+/master.m3u8 {{ try_files /master.m3u8 =404; }}
location ~ ^/title.*list.m3u8 {{ try_files /list.m3u8 =404; }}
location ~ [.]ts$ {{ try_files /segment.ts =404; }}
location /live/ {{ expires epoch; etag off; if_modified_since off; }}
"""


def playlist(first: int, count: int) -> str:
    """A media playlist that has not ended."""
    entries = (f"#EXTINF:4.000,\nsegment{number}.ts\n" for number in range(first, first + count))
    return f"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXT-X-MEDIA-SEQUENCE:{first}\n" + "".join(entries)


def is_hit(connection: http.client.HTTPConnection, target: str) -> bool:
    """Gets a target, and says whether the cache held it."""
    connection.request("GET", target)
    response = connection.getresponse()
    response.read()
    if response.status != 200:
        raise SystemExit(f"{target}: {response.status}")
    return "; hit" in response.headers["Cache-Status"]


def resident_mib(server: servers.Server) -> float:
    """The memory that a server holds now."""
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


def catalogue(program: Path, folder: Path, origin: int, titles: int) -> None:
    """Stores a segment of each title, restarts, and at once asks for those segments alone."""
    flags = ["--dir", str(folder / "cache"), "--capacity", "4GiB", "--memory", "16MiB"]
    flags += ["--prefetch-segments", "0"]
    stored = [f"/title{n}/{n % RENDITIONS}/segment{n * 7 % SEGMENTS}.ts" for n in range(titles)]
    with servers.mocha(program, folder, origin, flags) as server:
        connection = http.client.HTTPConnection("127.0.0.1", server.port)
        for number, segment in enumerate(stored):
            lists = [f"{rendition}/list.m3u8" for rendition in range(RENDITIONS)]
            for name in ["master.m3u8", *lists]:
                is_hit(connection, f"/title{number}/{name}")
            is_hit(connection, segment)
        connection.close()
    began = time.monotonic()
    with servers.mocha(program, folder, origin, flags) as server:
        connection = http.client.HTTPConnection("127.0.0.1", server.port)
        hits = int(is_hit(connection, stored[-1]))
        seconds, cpu = time.monotonic() - began, server.cpu_seconds()
        hits += sum(is_hit(connection, segment) for segment in stored[:-1])
        print(f"{titles} | {hits} | {seconds:.2f} | {cpu:.2f} | {resident_mib(server):.0f}")
        connection.close()


def refresh(server: servers.Server, file: Path, count: int) -> float:
    """The microseconds of CPU for each refresh of a playlist of `count` segments."""
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    before = 0.0
    for first in range(REFRESHES + 1):
        file.write_text(playlist(first, count))
        is_hit(connection, f"/live/{file.name}")
        if first == 0:
            is_hit(connection, f"/live/segment{count - 1}.ts")
            before = server.cpu_seconds()
    connection.close()
    return (server.cpu_seconds() - before) * 1e6 / REFRESHES


def main() -> None:
    """Prints both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocha", type=Path, default=servers.MOCHA)
    parser.add_argument("--titles", type=int, nargs="*", default=[1000, 10_000])
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = folder / "files"
        (files / "live").mkdir(parents=True)
        variants = (f"#EXT-X-STREAM-INF:BANDWIDTH=1\n{n}/list.m3u8\n" for n in range(RENDITIONS))
        (files / "master.m3u8").write_text("#EXTM3U\n" + "".join(variants))
        (files / "list.m3u8").write_text(playlist(0, SEGMENTS) + "#EXT-X-ENDLIST\n")
        (files / "segment.ts").write_bytes(bytes(10_000))
        with servers.nginx(folder / "origin", "", ORIGIN.format(files=files)) as origin:
            print("Segments in a live playlist | µs a refresh | µs unread")
            for count in [10, 1000, 10_000]:
                with servers.mocha(flags.mocha, folder / "live", origin.port, []) as server:
                    read = refresh(server, files / "live/a.m3u8", count)
                    unread = refresh(server, files / "live/a.txt", count)
                print(f"{count} | {read:.0f} | {unread:.0f}")
            print("Titles | Hits | Seconds to the first reply | Of CPU | MiB resident")
            for titles in flags.titles:
                catalogue(flags.mocha, folder / str(titles), origin.port, titles)


if __name__ == "__main__":
    main()
