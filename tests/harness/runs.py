"""Runs `splitloop demo`, and reads what it leaves with PyPI's rosbags."""

import json
from pathlib import Path

from rosbags.highlevel import AnyReader

from .process import splitloop


def demo(out, *args, **options):
    """Runs a demo in lockstep into the folder `out`, and returns its summary."""
    splitloop("demo", "--lockstep", "--out", out, *args, **options)
    return read_summary(out)


def read_summary(run):
    return json.loads((run / "summary.json").read_text())


def read_topic(bag, topic):
    """Decoded by the definitions in the bag alone."""
    with AnyReader([Path(bag)]) as reader:
        connections = [connection for connection in reader.connections if connection.topic == topic]
        assert connections, f"the bag has no {topic}"
        return [reader.deserialize(data, used.msgtype) for used, _, data in reader.messages(connections)]
