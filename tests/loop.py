"""What the tests of the whole loop share."""

import time

import numpy as np
from controllers import section
from harness import PATIENCE, PENDULUM
from splitloop_msgs.msg import Encoders, MotorCommand, StepTiming
from std_msgs.msg import Float64MultiArray

# The session of the zero commands that the client gives while its state settles after a restart.
SETTLING = 2**64 - 1
GAINS = section(PENDULUM, "client")["controller"]


def scaled_gains(factor):
    """The paper's controller with its command scaled, which takes a change to all four matrices."""
    a, b, c, d = (list(GAINS[name]) for name in "ABCD")
    c[:2], d[:] = (factor * k for k in c[:2]), (factor * k for k in d)
    return {"controller.A": a[:6] + c, "controller.B": b[:4] + d, "controller.C": c, "controller.D": d}


class FloatController:
    """The controller that these parameters describe, in floating point."""

    def __init__(self, params, state=None):
        a, b, c, d = (np.array(params[f"controller.{name}"], float) for name in "ABCD")
        n = round(a.size**0.5)
        p = b.size // n
        self.phi = np.block([[a.reshape(n, n), b.reshape(n, p)], [c.reshape(-1, n), d.reshape(-1, p)]])
        self.state = np.zeros(n) if state is None else state

    def step(self, measurement):
        psi = self.phi @ np.concatenate([self.state, measurement])
        self.state, command = np.split(psi, [len(self.state)])
        return command


# A lockstep run can be over before the test's subscriptions have been discovered.
LOCKSTEP = {"lockstep": True, "wait_for_subscribers.timing": 1}
# The same, for a test that subscribes to the encoders beside the client.
ALL_SAMPLES = {"wait_for_subscribers.encoders": 2}


def start_engaged(system, hardware=None, client=None):
    """Starts the four nodes in lockstep, and returns the collector of `timing` once the motor runs."""
    timing = system.observer().collect("timing", StepTiming)
    system.start_all(hardware=LOCKSTEP | (hardware or {}), client=client)
    wait_for_state(timing, StepTiming.ENGAGED)
    return timing


def wait_for_state(timing, state, since=0):
    return timing.wait_for(lambda step: step.state == state, f"state {state}", since)


def wait_for_session(system, state):
    """The client's session status, once it is in this state."""

    def matches(status, values):
        return "client" in status.name and values.get("session") == state

    return system.observer().wait_for_status(matches, f"the session to be {state}")


class ScriptedRig:
    """Stands in for the hardware node, so that a test chooses each measurement."""

    def __init__(self, system, client=None, files=None):
        self.system, self.observer, self.step = system, system.observer(), 0
        self.commands = self.observer.collect("motor_command", MotorCommand)
        system.start("party0")
        system.start("party1")
        system.start("client", client, files=files)

    def send(self, angles, ready=True, period=0.04):
        sample = Encoders(step=self.step, period=period, angles=list(map(float, angles)), ready=ready)
        self.observer.publish("encoders", sample)

    def ask(self, angles, ready=True):
        """The next step's command. As in lockstep, the sample is repeated until it is answered."""
        self.step += 1
        start, deadline = self.commands.mark(), time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            self.send(angles, ready)
            for _ in range(50):
                time.sleep(0.001)
                for command in self.commands.messages[start:]:
                    if command.step == self.step:
                        return command
            self.system.check()
        raise AssertionError(f"step {self.step} was not answered")


class Robot:
    """Another ROS system, which the client serves through standard messages."""

    def __init__(self, system, topic, kind, settings):
        self.system, self.observer, self.topic = system, system.observer(), topic
        self.commands = self.observer.collect("commands", Float64MultiArray)
        publisher = self.observer.publisher(topic, kind)
        system.start("party0")
        system.start("party1")
        system.start("client", settings, files=[])
        wait_for_session(system, "up")
        # Measurements are best effort, so both ends must have found each other.
        self.observer.wait_until(publisher.get_subscription_count, "the client to subscribe")
        wait_for_session(system, "up")

    def send(self, message):
        self.observer.publish(self.topic, message)

    def ask(self, message):
        mark = self.commands.mark()
        self.send(message)
        return list(self.commands.wait_for(since=mark).data)

    def wait_until_answered(self, steps):
        self.observer.wait_for_status(lambda _, values: values.get("answered_steps") == str(steps), "answers")


def array(*values):
    return Float64MultiArray(data=list(map(float, values)))
