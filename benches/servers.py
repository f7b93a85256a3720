"""Starts and stops the servers that the benchmarks compare, all on loopback."""

import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

MOCHA = Path(__file__).resolve().parent.parent / "target/release/mocha-http"

# With `user`, a master that runs as root keeps its workers able to read the scratch folder.
NGINX = """
daemon off; pid nginx.pid; error_log error.log; worker_processes 1; {user}
events {{ worker_connections 4096; }}
http {{
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
    uwsgi_temp_path tmp; scgi_temp_path tmp;
    sendfile on; tcp_nopush off; keepalive_requests 1000000000; access_log off;
    default_type video/mp4;
    {http}
    server {{ listen 127.0.0.1:{port}; {server} }}
}}
"""

SLICING = """
location / {{
    slice {slice_bytes}; proxy_set_header Range $slice_range;
    proxy_cache video; proxy_cache_key $uri$slice_range; proxy_cache_lock on;
    proxy_http_version 1.1; proxy_set_header Connection ""; proxy_pass http://origin;
}}
"""


@dataclass
class Server:
    """A running server, and the folder that holds its files."""

    pid: int
    port: int
    folder: Path

    def cpu_seconds(self) -> float:
        """The CPU time of its threads and of its children's, in user and kernel mode."""
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        threads = [
            thread
            for pid in [str(self.pid), *children]
            for thread in Path(f"/proc/{pid}/task").glob("*/schedstat")
        ]
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def disk_bytes(self) -> int:
        """The blocks that its cache takes now."""
        # du complains, harmlessly, of files that go while it counts.
        command = ["du", "-sk", str(self.folder / "cache")]
        output = subprocess.run(command, capture_output=True, text=True, check=False).stdout
        return int(output.split()[0]) * 1024


def free_port() -> int:
    """A port that was free a moment ago."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def running(command: list[str], port: int, folder: Path) -> Iterator[Server]:
    """Runs a command until the block ends, from the moment that it listens on a port."""
    with subprocess.Popen(command, env={**os.environ, "MOCHA_LOG": "warn"}) as process:
        try:
            deadline = time.monotonic() + 30
            while True:
                try:
                    socket.create_connection(("127.0.0.1", port)).close()
                    break
                except ConnectionRefusedError:
                    if process.poll() is not None or time.monotonic() > deadline:
                        raise SystemExit(f"{command[0]} did not start") from None
                    time.sleep(0.02)
            yield Server(process.pid, port, folder)
        finally:
            process.terminate()


@contextmanager
def nginx(folder: Path, http: str, server: str) -> Iterator[Server]:
    """One worker of nginx, with these directives in its `http` and `server` blocks."""
    folder.mkdir(exist_ok=True)
    port, user = free_port(), "user root;" if os.geteuid() == 0 else ""
    config = NGINX.format(user=user, port=port, http=http, server=server)
    (folder / "nginx.conf").write_text(config)
    with running(["nginx", "-p", str(folder), "-c", "nginx.conf"], port, folder) as started:
        yield started


@contextmanager
def origin(folder: Path, files: Path) -> Iterator[Server]:
    """Serves files that stay fresh for a day. Each line of `sent.log` is the bytes of one body."""
    log = "log_format sent $body_bytes_sent;"
    with nginx(folder, log, f"root {files}; expires 1d; access_log sent.log sent;") as started:
        yield started


def bytes_sent(server: Server) -> int:
    """The bytes of bodies that an origin has sent."""
    return sum(map(int, (server.folder / "sent.log").read_text().split()))


@contextmanager
def slicing_nginx(
    folder: Path,
    upstream: int,
    capacity: int,
    slice_bytes: int,
    *,
    log: bool = False,
    more: str = "",
) -> Iterator[Server]:
    """nginx as a cache of slices, in front of the port `upstream`. It may write `access.log`."""
    http = f"""
        proxy_cache_path cache keys_zone=video:32m max_size={capacity} inactive=1d
            use_temp_path=off;
        upstream origin {{ server 127.0.0.1:{upstream}; keepalive 16; }}
        log_format ranges '$remote_addr - $remote_user [$time_local] "$request" $status '
            '$body_bytes_sent "$http_referer" "$http_user_agent" "$http_range" '
            '"$http_cmcd_session"';
    """
    server = more + SLICING.format(slice_bytes=slice_bytes)
    with nginx(folder, http, server + "access_log access.log ranges;" * log) as started:
        yield started


@contextmanager
def mocha(program: Path, folder: Path, upstream: int, flags: list[str]) -> Iterator[Server]:
    """mocha-http in front of the port `upstream`."""
    folder.mkdir(exist_ok=True)
    port = free_port()
    addresses = ["--listen", f"127.0.0.1:{port}", "--origin", f"http://127.0.0.1:{upstream}"]
    with running([str(program), "proxy", *addresses, *flags], port, folder) as started:
        yield started
