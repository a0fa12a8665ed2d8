"""The nodes, in free ROS domains, with a keystore of their own."""

import functools
import json
import signal

from .observer import Observer
from .process import ROOT, splitloop

NODES = ("party0", "party1", "client", "hardware")
PENDULUM = ROOT / "params/pendulum.yaml"
THIN_LAB = ROOT / "params/pendulum_lab.yaml"
PARTY = ROOT / "params/party.yaml"


class System:
    """Starts nothing until asked. A wait on its observers fails as soon as a node ends unasked."""

    def __init__(self, folder, processes, domains, owner=False):
        self.folder = folder
        lab = domains.claim()
        self.domains = {"hardware": lab, "client": lab, "party0": domains.claim(), "party1": domains.claim()}
        if owner:
            self.domains["owner"] = domains.claim()
        self.nodes = {}
        self._processes = processes
        self._watched = set()
        self._observers = {}

    @functools.cached_property
    def keys(self):
        """This system's keystore, which also names the links' ports."""
        folder = self.folder / "keys"
        domains = ",".join(str(domain) for name, domain in self.domains.items() if name != "hardware")
        owner = ["--owner"] if "owner" in self.domains else []
        splitloop("keys", "--local", *owner, "--out", folder, "--ros-domains", domains)
        return folder

    def start(self, name, overrides=None, *, files=None, args=(), env=None, watch=True):
        """Starts one of NODES or the owner, or starts it again, and returns its Process without waiting.

        `files` replaces the default parameter file; `overrides` maps names to Python values; `args`
        are more ROS arguments. A node that is expected to end by itself takes `watch=False`.
        """
        assert name not in self.nodes or not self.nodes[name].running, f"{name} is running"
        party = name.startswith("party")
        thin = name == "client" and "owner" in self.domains
        files = [PARTY if party else THIN_LAB if thin else PENDULUM] if files is None else files
        overrides = ({"index": int(name[-1])} if party else {}) | (overrides or {})
        if name != "hardware" and "link.keystore" not in overrides:
            overrides["link.keystore"] = self.keys
        command = ["splitloop", "node", "party" if party else name, "--ros-args"]
        for file in files:
            command += ["--params-file", file]
        for key, value in overrides.items():
            command += ["-p", f"{key}:={json.dumps(value, default=str)}"]
        env = {"ROS_DOMAIN_ID": self.domains[name]} | (env or {})
        self.nodes[name] = self._processes.start(name, [*command, *args], env)
        (self._watched.add if watch else self._watched.discard)(name)
        return self.nodes[name]

    def start_all(self, *, files=None, hardware=None, client=None, party=None):
        """Starts all four. `files` are for hardware and client; the rest are overrides."""
        self.start("party0", party)
        self.start("party1", party)
        self.start("client", client, files=files)
        self.start("hardware", hardware, files=files)

    def stop(self, name, number=signal.SIGINT):
        """Signals a node and returns its exit status."""
        self._watched.discard(name)
        return self.nodes[name].stop(number)

    def kill(self, name):
        return self.stop(name, signal.SIGKILL)

    def observer(self, name="hardware"):
        """The observer in this node's domain."""
        domain = self.domains[name]
        if domain not in self._observers:
            self._observers[domain] = Observer(domain, self.check)
        return self._observers[domain]

    def check(self):
        for name in self._watched:
            assert self.nodes[name].running, f"{name} ended with status {self.nodes[name].wait()}"

    def close(self):
        while self._observers:
            self._observers.popitem()[1].close()
