#!/usr/bin/python3 -S
"""Serves or knocks at one port, one abstract name and one path, and prints what happened."""

import errno
import json
import os
import select
import socket
import sys
import time

given = json.loads(sys.argv[1])
places = [
    (socket.AF_INET, ("127.0.0.1", given["port"])),
    (socket.AF_UNIX, f"\0trapeze-test-{given['port']}"),
    (socket.AF_UNIX, given.get("path") or f"{os.environ['TMPDIR']}/socket"),
]


def outcome(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]
    return "worked"


def serve():
    """Listens until the test makes a file, and says which listeners have been reached."""
    servers = [socket.create_server(address, family=family) for family, address in places]
    print("listening", file=sys.stderr)
    give_up = time.monotonic() + 30
    while not os.path.exists(given["until"]) and time.monotonic() < give_up:
        time.sleep(0.01)
    return [server in select.select(servers, [], [], 0)[0] for server in servers]


def knock():
    """Says for each place whether it can be reached, and then whether the first two can be taken."""
    reached = [outcome(socket.socket(family).connect, address) == "worked" for family, address in places]
    return [reached, [outcome(socket.socket(family).bind, address) for family, address in places[:2]]]


def send():
    """Sends a datagram to the port in each way that there is."""
    address = places[0][1]
    udp = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(4)]
    udp[0].connect(address)
    udp[0].send(b"x")
    quietly = outcome(udp[1].sendmsg, [b"x"], [], socket.MSG_NOSIGNAL, address)
    return [quietly, outcome(udp[2].sendto, b"x", address), outcome(udp[3].sendmsg, [b"x"], [], 0, address)]


def ports():
    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(given["count"])]
    client = socket.create_connection(servers[0].getsockname())
    return [servers[0].getsockname()[1], client.getsockname()[1]]


def usurp():
    """Tries to stand in for the shim and for a listed server, and to have too many listeners."""
    addresses = [(host, port) for port in (7411, 53, given["port"]) for host in ("127.0.0.1", "0.0.0.0")]
    taken = {outcome(socket.socket().bind, address) for address in addresses}
    servers = []
    too_many = outcome(lambda: servers.extend(socket.create_server(("", 0)) for _ in range(300)))
    count, _ = len(servers), servers.clear()
    return [*taken, outcome(socket.socket().bind, ("198.18.0.1", 80)), too_many, count]


print(json.dumps(globals()[given["do"]]()))
