#!/usr/bin/python3 -S
"""Starts servers of every kind, talks to them, and prints what it heard."""

import asyncio
import errno
import http.server
import json
import multiprocessing
import os
import selectors
import signal
import socket
import socketserver
import tempfile
import threading


class Greeter(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(f"{self.path} from {self.client_address[0]}".encode())

    def log_message(self, *_):
        pass


def failure(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return errno.errorcode.get(error.errno, type(error).__name__)


def threaded():
    import requests

    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Greeter)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return requests.get(f"http://localhost:{server.server_address[1]}/a", timeout=30).text


async def with_asyncio():
    async def shout(reader, writer):
        writer.write((await reader.readline()).upper())
        writer.close()

    server = await asyncio.start_server(shout, "127.0.0.1", 0)
    reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
    writer.write(b"async\n")
    return (await reader.read()).decode()


def by_hand():
    server = socket.create_server(("127.0.0.1", 0))
    server.setblocking(False)
    selector = selectors.EpollSelector()
    selector.register(server, selectors.EVENT_READ)
    heard = [failure(server.accept), len(selector.select(0))]
    client = socket.create_connection(server.getsockname())
    heard.append(len(selector.select(30)))
    accepted, address = server.accept()
    heard += [len(selector.select(0)), os.get_blocking(accepted.fileno()), accepted.get_inheritable()]
    heard += [address == client.getsockname() == accepted.getpeername(), failure(client.accept)]
    heard += [client.getpeername() == accepted.getsockname(), client.getsockopt(6, socket.TCP_NODELAY)]
    forsaken = socket.create_connection(server.getsockname())
    selector.register(forsaken, selectors.EVENT_READ)
    server.close()
    return [*heard, [key.fileobj is forsaken for key, _ in selector.select(30)]]


def interrupted():
    def give_up(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, give_up)
    server = socket.create_server(("127.0.0.1", 0))

    def wait():
        signal.setitimer(signal.ITIMER_REAL, 0.02)
        server.accept()

    return failure(wait)


def packets(folder):
    os.chdir(folder)
    server, client = (socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) for _ in range(2))
    server.bind("packets")
    heard = [failure(client.connect, "packets"), failure(client.connect, "absent")]
    server.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
    server.listen()
    client.connect(f"{folder}/packets")
    reading, writing = os.pipe()
    socket.send_fds(client, [b"a pipe"], [writing])
    accepted = server.accept()[0]
    accepted.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 0)
    message, [received], *_ = socket.recv_fds(accepted, 99, 1)
    os.write(received, message)
    return [*heard, client.getpeername(), os.read(reading, 99).decode()]


def datagrams():
    one, other = socket.socketpair(type=socket.SOCK_DGRAM)
    one.send(b"first")
    one.send(b"second")
    return [other.recv(99).decode(), other.recv(99).decode()]


def processes():
    context = multiprocessing.get_context("forkserver")
    with context.Pool(1) as pool, multiprocessing.Manager() as manager:
        shared = manager.list(pool.map(abs, [-1, -2]))
        return list(shared)


if __name__ == "__main__":
    heard = {
        "threaded": threaded(),
        "asyncio": asyncio.run(with_asyncio()),
        "by hand": by_hand(),
        "interrupted": interrupted(),
        "datagrams": datagrams(),
        "processes": processes(),
        "packets": packets(tempfile.mkdtemp()),
    }
    print(json.dumps(heard))
