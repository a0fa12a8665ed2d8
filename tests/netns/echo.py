"""Round trips of one small message every 40 ms, over bare TCP or UDP, to compare the transports.

usage: echo.py serve | echo.py tcp|udp HOST COUNT   (prints the round trips in seconds, as JSON)
"""

import contextlib
import json
import select
import socket
import sys
import threading
import time

PORT, SIZE, PERIOD = 7380, 256, 0.04
# UDP sends each message a second time, this much later, as a session does.
REPEAT_AFTER = 0.004


def serve():
    datagrams = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    datagrams.bind(("", PORT))

    def echo_datagrams():
        while True:
            datagrams.sendto(*datagrams.recvfrom(SIZE))

    threading.Thread(target=echo_datagrams, daemon=True).start()
    with socket.create_server(("", PORT)) as server:
        print("ready", flush=True)
        stream = server.accept()[0]
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := stream.recv(65536):
            stream.sendall(data)
        threading.Event().wait()


def measure(is_tcp, host, count):
    link = socket.socket(socket.AF_INET, socket.SOCK_STREAM if is_tcp else socket.SOCK_DGRAM)
    link.connect((host, PORT))
    if is_tcp:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    offsets = [0] if is_tcp else [0, REPEAT_AFTER]
    start = time.monotonic()
    sends = [(start + step * PERIOD + offset, step) for step in range(count) for offset in offsets]
    times, pending = {}, b""
    for due, step in [*sends, (sends[-1][0] + 1, None)]:
        while select.select([link], [], [], max(0, due - time.monotonic()))[0]:
            pending += link.recv(65536)
            while len(pending) >= SIZE:
                answered, pending = int(pending[:SIZE]), pending[SIZE:]
                times.setdefault(answered, time.monotonic() - start - answered * PERIOD)
        if step is not None:
            link.sendall(str(step).encode().rjust(SIZE))
    print(json.dumps([times.get(step, float("inf")) for step in range(count)]))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        serve() if sys.argv[1] == "serve" else measure(sys.argv[1] == "tcp", sys.argv[2], int(sys.argv[3]))
