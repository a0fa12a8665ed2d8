"""The internet: routes packets between tun devices, late or not at all.

It stands in for netem, which not every kernel has. Each packet gets a delay of its own, so packets
overtake each other as they do under netem.

usage: wan.py CONDITIONS CAPTURE SITES

CONDITIONS has the fields of `Conditions`, and SITES maps each host to its IPv4 address, both as JSON.
"""

import contextlib
import fcntl
import heapq
import json
import os
import random
import select
import socket
import struct
import sys
import time
from dataclasses import dataclass
from pathlib import Path

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
OUTAGE_EVERY = 5


@dataclass(frozen=True)
class Conditions:
    """Times are in seconds, and each way."""

    delay: float = 0.010
    jitter: float = 0.003
    # A fraction of the packets.
    loss: float = 0.02
    # For this long out of every five seconds, nothing passes.
    outage: float = 0
    # Between the two parties, whose jitter is scaled in proportion. None is as `delay`.
    party_delay: float | None = None
    # The bits per second that the lab can send, and the owner too. None is no limit.
    uplink: float | None = None
    # How much the uplink queues before it drops packets.
    queue: float = 0.1
    # Larger packets are dropped, and no error comes back.
    largest: int = 1500


class Paths:
    """Decides each packet's fate."""

    def __init__(self, conditions):
        self._conditions = conditions
        self._rng = random.Random(1)
        # When each uplink will have sent all that it has queued.
        self._idle_at = {"lab": 0.0, "owner": 0.0}

    def arrival(self, now, source, target, size):
        """When a packet arrives, or None if it is lost."""
        asked = self._conditions
        if size > asked.largest or now % OUTAGE_EVERY < asked.outage:
            return None
        if asked.uplink and source in self._idle_at:
            if self._idle_at[source] > now + asked.queue:
                return None
            now = self._idle_at[source] = max(now, self._idle_at[source]) + 8 * size / asked.uplink
        if self._rng.random() < asked.loss:
            return None
        delay = asked.delay + self._rng.uniform(-asked.jitter, asked.jitter)
        if asked.party_delay is not None and {source, target} == {"party0", "party1"}:
            delay *= asked.party_delay / asked.delay
        return now + delay


def open_tun(name):
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TUN | IFF_NO_PI))
    return device


def waiting_packets(device):
    """A few at a time, so that a flood from one site holds up no other."""
    with contextlib.suppress(BlockingIOError):
        for _ in range(16):
            yield os.read(device, 65536)


def main():
    paths = Paths(Conditions(**json.loads(sys.argv[1])))
    hosts, routes = {}, {}
    for site, (host, address) in enumerate(json.loads(sys.argv[3]).items()):
        device = open_tun(f"wan{site}")
        hosts[device] = host
        routes[socket.inet_aton(address)] = device
        routes[socket.inet_pton(socket.AF_INET6, f"2001:db8:{site}::")[:6]] = device
    # A real network does not slow down when the hosts are busy.
    with contextlib.suppress(OSError):
        os.nice(-15)
        # Where the kernel shares time out by session, only the session's own niceness counts.
        Path("/proc/self/autogroup").write_text("-15")
    in_flight, is_captured = [], sys.argv[2] != os.devnull
    with open(sys.argv[2], "wb", buffering=0) as capture:
        print("ready", flush=True)
        while True:
            wait = max(0, in_flight[0][0] - time.monotonic()) if in_flight else None
            for device in select.select(hosts, [], [], wait)[0]:
                for packet in waiting_packets(device):
                    target = routes.get(packet[16:20] if packet[0] >> 4 == 4 else packet[24:30])
                    if target is not None:
                        if is_captured:
                            capture.write(struct.pack("<H", len(packet)) + packet)
                        if due := paths.arrival(time.monotonic(), hosts[device], hosts[target], len(packet)):
                            heapq.heappush(in_flight, (due, target, packet))
            while in_flight and in_flight[0][0] <= time.monotonic():
                os.write(*heapq.heappop(in_flight)[1:])


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
