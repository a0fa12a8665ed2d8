"""The internet: routes packets between tun devices, late or not at all.

It stands in for netem, which not every kernel has. Each packet gets a delay of its own, so packets
overtake each other as they do under netem.

usage: wan.py DELAY JITTER LOSS OUTAGE CAPTURE IPV4,IPV4,...

Times are in seconds, and LOSS is a fraction. For OUTAGE out of every five seconds, nothing passes.
"""

import contextlib
import fcntl
import heapq
import os
import random
import select
import socket
import struct
import sys
import time

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
OUTAGE_EVERY = 5


def open_tun(name):
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TUN | IFF_NO_PI))
    return device


def main():
    delay, jitter, loss, outage = map(float, sys.argv[1:5])
    routes = {}
    for site, address in enumerate(sys.argv[6].split(",")):
        device = open_tun(f"wan{site}")
        routes[socket.inet_aton(address)] = device
        routes[socket.inet_pton(socket.AF_INET6, f"2001:db8:{site}::")[:6]] = device
    devices = list(set(routes.values()))
    # A real network does not slow down when the hosts are busy.
    with contextlib.suppress(PermissionError):
        os.nice(-15)
    rng = random.Random(1)
    in_flight = []
    with open(sys.argv[5], "wb", buffering=0) as capture:
        print("ready", flush=True)
        while True:
            wait = max(0, in_flight[0][0] - time.monotonic()) if in_flight else None
            for device in select.select(devices, [], [], wait)[0]:
                packet = os.read(device, 65536)
                target = routes.get(packet[16:20] if packet[0] >> 4 == 4 else packet[24:30])
                if target is not None:
                    capture.write(struct.pack("<H", len(packet)) + packet)
                    if rng.random() >= loss and time.monotonic() % OUTAGE_EVERY >= outage:
                        due = time.monotonic() + delay + rng.uniform(-jitter, jitter)
                        heapq.heappush(in_flight, (due, target, packet))
            while in_flight and in_flight[0][0] <= time.monotonic():
                os.write(*heapq.heappop(in_flight)[1:])


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
