"""Child processes that log to a file and never outlive the test."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

# Seconds that any wait may take. Only a failing test waits this long.
PATIENCE = 60


def stand_in(name):
    """A program that only tests use. `./run test` builds each as one of Cargo's examples."""
    return Path(shutil.which("splitloop")).parent / "examples" / name


def wait_until(condition, what, timeout=PATIENCE, interval=0.02):
    """Polls `condition` and returns its first true result."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}")
        time.sleep(interval)
    return result


def splitloop(*args, status=0, timeout=240, **options):
    """Runs the command to its end and checks its exit status, unless that is None."""
    command = ["splitloop", *map(str, args)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert status in (None, result.returncode), (
        f"{' '.join(command)} ended with {result.returncode}\n{result.stdout[-4000:]}{result.stderr[-4000:]}"
    )
    return result


class Process:
    """A running command in a process group of its own. `env` adds variables; None removes one."""

    def __init__(self, name, command, log_path, env=None, cwd=None):
        self.name = name
        self.log_path = log_path
        environment = {
            key: str(value) for key, value in (os.environ | (env or {})).items() if value is not None
        }
        with open(log_path, "wb") as log:
            self._child = subprocess.Popen(
                # setpriv has the kernel end the child even if pytest itself is killed.
                ["setpriv", "--pdeathsig", "KILL", *map(str, command)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=environment,
                cwd=cwd,
                start_new_session=True,
            )
        self.pid = self._child.pid

    @property
    def log(self):
        """Standard output and standard error so far."""
        return self.log_path.read_text(errors="replace")

    @property
    def running(self):
        return self._child.poll() is None

    def wait_for_log(self, pattern, timeout=PATIENCE):
        """The first match of a regular expression in the log."""

        def found():
            running = self.running
            match = re.search(pattern, self.log)
            assert match or running, f"{self.name} ended with {self.wait()} and never logged {pattern!r}"
            return match

        return wait_until(found, f"{self.name} to log {pattern!r}", timeout)

    def send_signal(self, number):
        self._child.send_signal(number)

    def wait(self, timeout=PATIENCE):
        """The exit status; negative for a signal."""
        return self._child.wait(timeout)

    def stop(self, number=signal.SIGINT):
        """Asks it to end, and returns the exit status."""
        self.send_signal(number)
        return self.wait()

    def kill(self):
        return self.stop(signal.SIGKILL)

    def end(self):
        """Ends it and its children, politely at first: a killed Fast DDS leaves files in /dev/shm."""
        self.send_signal(signal.SIGCONT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(10)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()


class Processes:
    """Every process of one test."""

    def __init__(self, folder):
        self.folder = folder
        self.started = []

    def start(self, name, command, env=None, cwd=None):
        log_path = self.folder / f"{len(self.started)}-{name}.log"
        env = {"ROS_LOG_DIR": self.folder / "ros"} | (env or {})
        self.started.append(Process(name, command, log_path, env, cwd))
        return self.started[-1]

    def close(self):
        for process in self.started:
            process.send_signal(signal.SIGINT)
        for process in self.started:
            process.end()
