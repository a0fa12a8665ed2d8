"""ROS domains and ports that nothing else on this machine uses."""

import fcntl
import os
import random
import socket

# Above 101 a domain's ports reach the kernel's ephemeral range. The low ones are left to demos.
TEST_DOMAINS = range(30, 102)
# Below every domain's ports (7400 and up) and the ephemeral range.
TEST_PORTS = range(5000, 7400)


class Domains:
    """Claims domains and ports until it is closed, with the lock files that `splitloop demo` uses."""

    def __init__(self):
        self._locks = []

    def claim(self, count=1):
        """The first of `count` consecutive domains."""
        return self._claim("domain", TEST_DOMAINS[: len(TEST_DOMAINS) - count + 1], _domain_is_quiet, count)

    def claim_port(self):
        """A loopback port, free for both TCP and UDP."""
        return self._claim("port", TEST_PORTS, _port_is_free)

    def close(self):
        while self._locks:
            os.close(self._locks.pop())

    def _claim(self, kind, numbers, is_free, count=1):
        # In random order, so that a test seldom follows another into a domain that is still emptying.
        for first in random.SystemRandom().sample(numbers, len(numbers)):
            wanted = range(first, first + count)
            locks = [lock for n in wanted if (lock := _lock(f"/tmp/splitloop-{kind}-{n}.lock")) is not None]
            if len(locks) == count and all(map(is_free, wanted)):
                self._locks += locks
                return first
            for lock in locks:
                os.close(lock)
        raise RuntimeError(f"no free {kind} from {numbers[0]} to {numbers[-1]}")


def _lock(path):
    try:
        # Another user's file in /tmp can be opened, but not with O_CREAT.
        lock = os.open(path, os.O_RDONLY | (0 if os.path.exists(path) else os.O_CREAT), 0o644)
    except PermissionError:
        return None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        return None
    return lock


def _domain_is_quiet(domain):
    """Participants that take no lock still hold RTPS's well-known discovery ports."""
    base = 7400 + 250 * domain
    return all(_can_bind(socket.SOCK_DGRAM, port) for port in (base, *range(base + 10, base + 30, 2)))


def _port_is_free(port):
    return _can_bind(socket.SOCK_STREAM, port) and _can_bind(socket.SOCK_DGRAM, port)


def _can_bind(kind, port):
    with socket.socket(socket.AF_INET, kind) as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
