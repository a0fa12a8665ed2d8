"""Keeps demos out of ROS domains that are in use, with the lock files of `splitloop demo`."""

import fcntl
import itertools
import os

# From the lab's usual domain up to the last whose ports stay below the ephemeral range.
CANDIDATES = range(10, 102)


def claim(domain: int) -> bool:
    """Holds the domain until this process ends. False if another has it."""
    path = f"/tmp/splitloop-domain-{domain}.lock"
    try:
        # Another user's file in /tmp can be opened, but not with O_CREAT.
        lock = os.open(path, os.O_RDONLY | (0 if os.path.exists(path) else os.O_CREAT), 0o644)
    except OSError:
        return False
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        return False
    return True


def claim_free(count: int) -> str:
    """10,11,12 and so on, unless something else on this machine has them."""
    domains = list(itertools.islice(filter(claim, CANDIDATES), count))
    if len(domains) < count:
        raise RuntimeError(f"no {count} ROS domains are free: choose them with domains:=")
    return ",".join(map(str, domains))
