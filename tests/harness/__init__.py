"""Runs the real nodes for tests. conftest.py hands out the fixtures.

def test_balances(system):
    timing = system.observer().collect("timing", StepTiming)
    system.start_all(hardware={"lockstep": True})
    timing.wait_for(lambda step: step.state == StepTiming.ENGAGED, "the motor to engage")
    system.kill("party0")
"""

from .domains import Domains
from .observer import Collector, Observer
from .process import PATIENCE, ROOT, Process, Processes, splitloop, stand_in, wait_until
from .runs import demo, read_summary, read_topic
from .system import NODES, PENDULUM, System

__all__ = [
    "NODES",
    "PATIENCE",
    "PENDULUM",
    "ROOT",
    "Collector",
    "Domains",
    "Observer",
    "Process",
    "Processes",
    "System",
    "demo",
    "read_summary",
    "read_topic",
    "splitloop",
    "stand_in",
    "wait_until",
]
