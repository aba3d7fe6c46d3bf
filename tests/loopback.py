"""A watch on a process's sockets, which refuses and records every address but the loopback.

A test that starts a cluster puts this file on the path as sitecustomize.py.
"""

import os
import sys

EVENTS = ("socket.connect", "socket.bind", "socket.sendto", "socket.getaddrinfo")


def watch(event, arguments):
    if event not in EVENTS or not (path := os.environ.get("SOCKETS_SEEN")):
        return
    address = arguments if event == "socket.getaddrinfo" else arguments[1]
    host = address[0] if isinstance(address, tuple) else address
    with open(path, "a") as seen:
        print(os.getpid(), event, repr(host), file=seen)
    if host not in ("127.0.0.1", "::1"):
        raise PermissionError(f"{event} with {host!r}")


sys.addaudithook(watch)
