#!/usr/bin/env python3
"""Sets three ways of sending memory over loopback side by side: their CPU time, and their safety.

Needs Linux. A way is unsafe if the receiver sees a change that the sender made to its memory after
the last sign that the kernel had done with it.
"""

import ctypes
import fcntl
import mmap
import os
import random
import resource
import select
import socket
import statistics
import struct
import termios
import time
from collections.abc import Callable

MEMORY_BYTES = 512 << 20
RANGE_BYTES = 1 << 20
RANGES = 300
SO_ZEROCOPY, MSG_ZEROCOPY = 60, 0x400_0000

LIBC = ctypes.CDLL(None, use_errno=True)
PIPE = os.pipe()

Way = Callable[[socket.socket, memoryview], None]


def write(sender: socket.socket, pages: memoryview) -> None:
    """Copies them into the socket, as the proxy does."""
    sender.sendall(pages)


def zerocopy(sender: socket.socket, pages: memoryview) -> None:
    """Lends them to the socket, and waits to be told that they are free."""
    sender.setsockopt(socket.SOL_SOCKET, SO_ZEROCOPY, 1)
    sender.sendall(pages, MSG_ZEROCOPY)
    errors = select.poll()
    errors.register(sender, select.POLLERR)
    errors.poll(1000)
    sender.recvmsg(0, 256, socket.MSG_ERRQUEUE)


def vmsplice(sender: socket.socket, pages: memoryview) -> None:
    """Lends them through a pipe. Nothing tells when they are free."""
    while pages:
        address = ctypes.addressof(ctypes.c_char.from_buffer(pages))
        piped = LIBC.vmsplice(PIPE[1], struct.pack("PN", address, len(pages)), 1, 0)
        if piped < 0:
            raise OSError(ctypes.get_errno(), "vmsplice")
        pages = pages[piped:]
        while piped:
            piped -= os.splice(PIPE[0], sender.fileno(), piped)


def connect() -> tuple[socket.socket, socket.socket]:
    """The two ends of a connection."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        receiver = socket.create_connection(listener.getsockname())
        sender = listener.accept()[0]
    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sender, receiver


def cpu_seconds(who: int) -> float:
    """In user and kernel mode."""
    usage = resource.getrusage(who)
    return usage.ru_utime + usage.ru_stime


def cost(way: Way, memory: memoryview) -> tuple[float, float]:
    """The sender's and the receiver's nanoseconds per KiB, for ranges at random places."""
    sender, receiver = connect()
    sides = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    if (child := os.fork()) == 0:
        scrap = bytearray(RANGE_BYTES)
        for _ in range(RANGES):
            receiver.send(b"?")
            receiver.recv_into(scrap, RANGE_BYTES, socket.MSG_WAITALL)
        os._exit(0)
    before = [cpu_seconds(side) for side in sides]
    with sender, receiver:
        for _ in range(RANGES):
            sender.recv(1)
            start = random.randrange(0, MEMORY_BYTES, RANGE_BYTES)
            way(sender, memory[start : start + RANGE_BYTES])
        os.waitpid(child, 0)
    spent = [cpu_seconds(side) - start for side, start in zip(sides, before, strict=True)]
    kib = RANGES * RANGE_BYTES / 1024
    return spent[0] * 1e9 / kib, spent[1] * 1e9 / kib


def is_safe(way: Way) -> bool:
    """Overwrites pages once the receiver has acknowledged them, and only then has it read."""
    sender, receiver = connect()
    pages = memoryview(mmap.mmap(-1, 16 << 10))
    with sender, receiver:
        way(sender, pages)
        while fcntl.ioctl(sender, termios.TIOCOUTQ, bytes(4)) != bytes(4):
            time.sleep(0.01)
        pages[:] = b"!" * len(pages)
        return receiver.recv(len(pages), socket.MSG_WAITALL) == bytes(len(pages))


def main() -> None:
    """Prints the medians of nine turns."""
    fcntl.fcntl(PIPE[1], fcntl.F_SETPIPE_SZ, RANGE_BYTES)
    # Shared, so that the fork leaves no pages to be copied on write.
    memory = memoryview(mmap.mmap(-1, MEMORY_BYTES))
    memory[:: mmap.PAGESIZE] = bytes(MEMORY_BYTES // mmap.PAGESIZE)
    ways: list[Way] = [write, zerocopy, vmsplice]
    turns = [[cost(way, memory) for way in ways] for _ in range(9)]
    print("| Way | Sender, ns/KiB | Receiver, ns/KiB | Memory can be used again |")
    print("|---|---|---|---|")
    for way, costs in zip(ways, zip(*turns, strict=True), strict=True):
        sender, receiver = (statistics.median(side) for side in zip(*costs, strict=True))
        print(f"| {way.__name__} | {sender:.0f} | {receiver:.0f} | {is_safe(way)} |")


if __name__ == "__main__":
    main()
