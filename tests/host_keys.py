"""Keys made on each host, with the commands of docs/deploy.md. Only public files are passed around."""

import re
import subprocess


def _run_here(_host, command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)


class HostKeys:
    """Each host's folder is `folder / HOST`. `run(host, command)` runs a command on that host."""

    def __init__(self, folder, hosts, post=None, run=_run_here):
        self.folder, self.hosts, self._run = folder, hosts, run
        self.post = post or folder / "post"
        self.post.mkdir(parents=True)
        self.fingerprints = {}
        for host in hosts:
            self.new(host)

    def new(self, host, *options):
        printed = self.keys(host, "new", host, *options)
        self.fingerprints[host] = re.search(rf"fingerprint: ({host}=\S+)", printed)[1]
        self._output(host, ["cp", self.folder / host / f"{host}.pub", self.post])

    def keys(self, host, *arguments):
        return self._output(host, ["splitloop", "keys", *arguments, "--out", self.folder / host])

    def files(self, kind, *senders):
        """The arguments that name these hosts' files and fingerprints."""
        trust = [word for sender in senders for word in ("--trust", self.fingerprints[sender])]
        return [*(self.post / f"{sender}.{kind}" for sender in senders), *trust]

    def sign(self, host, deployment):
        others = ["party0", "party1"] + ["lab"] * (host == "owner")
        self.keys(host, "sign", deployment, *self.files("pub", *others))
        self._output(host, ["cp", self.folder / host / f"{host}.signed", self.post])

    def exchange(self, deployment):
        signers = [host for host in ("lab", "owner") if host in self.hosts]
        for signer in signers:
            self.sign(signer, deployment)
        for party in ("party0", "party1"):
            self.keys(party, "accept", *self.files("signed", *signers))
        if "owner" in self.hosts:
            self.keys("lab", "accept", *self.files("signed", "owner"))

    def _output(self, host, command):
        result = self._run(host, command)
        assert result.returncode == 0, result.stderr
        return result.stdout
