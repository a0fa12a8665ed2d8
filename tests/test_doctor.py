"""`splitloop doctor` against real parties on loopback: a sound deployment, and each cause of failure."""

import re
import shutil
import socket
import struct
import threading
import time
from contextlib import contextmanager

import pytest
from harness import PENDULUM, splitloop, wait_until
from host_keys import HostKeys


class Site:
    """A deployment on loopback, for which any number of key sets can be made."""

    def __init__(self, folder, processes, domains):
        self.folder, self._processes, self._domains = folder, processes, domains
        self.ports = [domains.claim_port(), domains.claim_port()]
        self.keys = self.make_keys("keys")

    def make_keys(self, name, *options, extra=""):
        file = self.folder / "deployment.yaml"
        file.write_text(
            "".join(f"party{i}: {{host: localhost, port: {self.ports[i]}}}\n" for i in (0, 1)) + extra
        )
        splitloop("keys", file, "--out", self.folder / name, *options)
        return self.folder / name

    def reissue(self, *options, extra=""):
        """Other bundles from the same CA."""
        shutil.copytree(self.keys, self.folder / "reissued")
        return self.make_keys("reissued", "--renew", *options, extra=extra)

    def start(self, index, keys=None, *settings):
        bundle = (keys or self.keys) / f"party{index}"
        command = ["splitloop", "node", "party", "--ros-args"]
        for setting in (f"index:={index}", f"link.keystore:={bundle}", *settings):
            command += ["-p", setting]
        environment = {"ROS_DOMAIN_ID": self._domains.claim(), "SPLITLOOP_ROS_SECURITY": "localhost"}
        return self._processes.start(f"party{index}", command, environment)

    def doctor(self, host="lab", *options):
        result = splitloop("doctor", self.keys / host, "--period", 1, *options, status=None)
        assert (result.returncode == 0) == ("FAILED" not in result.stdout and not result.stderr)
        return result.stdout + result.stderr

    def wait_for(self, text, host="lab", count=1):
        """Asks again while the parties start."""
        reports = []

        def found():
            reports.append(self.doctor(host, "--timeout", 3))
            return reports[-1].count(text) >= count

        try:
            wait_until(found, repr(text))
        finally:
            print(reports[-1:])
        return reports[-1]


@pytest.fixture
def site(tmp_path, processes, domains):
    return Site(tmp_path, processes, domains)


@contextmanager
def stand_in(port, version=None, clock_error=0):
    """Answers greetings as a party would that runs another version, or has a wrong clock."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", port))

        def serve():
            while not done.is_set():
                hello, caller = server.recvfrom(256)
                speaks = struct.pack(">H", version) if version else hello[4:6]
                head = b"SPLK" + speaks + bytes([1, hello[8], hello[7]])
                server.sendto(head + hello[9:44] + struct.pack(">q", int(time.time()) + clock_error), caller)

        done = threading.Event()
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield
        done.set()
        server.sendto(bytes(52), server.getsockname())
        thread.join()


def test_a_sound_deployment_even_when_half_renewed(site):
    site.start(0)
    site.start(1, site.reissue())
    report = site.wait_for("fits the period of 1000.00 ms", count=3)
    assert report.count("reachable, authenticated") == 3 and "FAILED" not in report
    report = site.wait_for("fits the period", "party1")
    assert "party1: runs on this host" in report and "FAILED" not in report


@pytest.mark.long
@pytest.mark.alone
def test_an_emulated_network_is_measured_and_judged_against_the_controller(site):
    site.start(0)
    site.start(1)
    site.wait_for("fits the period", count=3)
    settings = site.folder / "network.yaml"
    for uplink, verdict, status in ((0.8, "ok", 0), (0.45, "FAILED", 1)):
        settings.write_text(f"client:\n  ros__parameters:\n    link.emulate.uplink: {uplink}\n")
        files = ["--params", PENDULUM, "--params", settings]
        report = splitloop("doctor", site.keys / "lab", *files, status=status).stdout
        # On the narrower uplink, the probes for the loss are nearly too much themselves.
        assert status == 1 or report.count("packets of up to 1500 bytes") == 2
        measured = re.search(rf"{verdict} +client's uplink: (\S+) Mbit/s, of which the loop needs", report)
        assert measured and float(measured[1]) == pytest.approx(uplink, rel=0.25), report


def test_keys_made_on_each_host_and_their_fingerprints(site):
    hosts = HostKeys(site.folder / "hosts", ["lab", "party0", "party1"])
    hosts.exchange(site.folder / "deployment.yaml")
    site.keys = hosts.folder
    site.start(0)
    site.start(1)
    report = site.wait_for("fits the period", count=3)
    assert "FAILED" not in report
    assert all(fingerprint in report for fingerprint in hosts.fingerprints.values())


def test_the_owner_s_links(site):
    """Party 1 has not yet accepted the owner's file, and the owner's node is not running."""
    hosts, file = (
        HostKeys(site.folder / "hosts", ["lab", "party0", "party1", "owner"]),
        site.folder / "owner.yaml",
    )
    file.write_text((site.folder / "deployment.yaml").read_text() + "owner:\n")
    hosts.exchange(file)
    shutil.rmtree(hosts.folder / "party1/owner-links")
    site.keys = hosts.folder
    site.start(0)
    site.start(1)
    report = site.wait_for(
        f"ok      owner to party0 at localhost:{site.ports[0]}: reachable, authenticated", "owner"
    )
    assert "reachable, not authenticated: it has no keys for the owner's links" in report
    assert all(fingerprint in report for fingerprint in hosts.fingerprints.values())
    report = site.doctor("lab", "--timeout", 2)
    assert "FAILED  client to owner through party0: not reachable: no answer through party0" in report
    assert all(fingerprint in report for fingerprint in hosts.fingerprints.values())
    assert "ok      party0, for the owner: runs on this host" in site.doctor("party0")
    assert "has no keys for party1 on the owner's links" in site.doctor("party1", "--timeout", 0)


def test_closed_port(site):
    report = site.doctor()
    for port in site.ports:
        assert f"not reachable: closed port: nothing listens on UDP localhost:{port}" in report
    assert "FAILED  party0: closed port" in site.doctor("party0")


def test_wrong_ca(site):
    site.start(0)
    site.start(1, site.make_keys("other"))
    report = site.wait_for("wrong CA", count=2)
    assert f"party1 at localhost:{site.ports[1]}: reachable, not authenticated: wrong CA" in report
    assert "party0 says: wrong CA" in report


def test_wrong_domain(site):
    site.start(0, site.reissue(extra="link_domains: [101, 102, 103]\n"))
    site.wait_for("wrong domain: it has this link on DDS domain 101, and we on 201")
    settings = site.folder / "settings.yaml"
    settings.write_text("client:\n  ros__parameters:\n    link.domains: [101, 102, 103]\n")
    assert "wrong domain: client's permissions do not allow" in site.doctor("lab", "--params", settings)


def test_two_parties_with_one_index(site):
    site.start(0, None, f"link.listen:=127.0.0.1:{site.ports[1]}")
    site.wait_for("two parties with one index, or swapped addresses: the host named for party1 runs party0")
    assert "has no key for party1, only for [party0]" in site.doctor("party0", "--index", 1)


def test_an_expired_certificate(site):
    site.keys = site.reissue("--days", 1e-9)
    assert "expired certificate: client's ended" in site.doctor()


def test_a_certificate_that_expires_soon(site):
    site.keys = site.reissue("--days", 3)
    assert "warning: client's certificate is valid only until" in site.doctor()


@pytest.mark.parametrize(
    ("party", "cause"),
    [
        ({"version": 999}, "another version: its links speak version 999"),
        ({"clock_error": -3 * 86400}, "certificate not yet valid: client's starts"),
        ({"clock_error": 400 * 86400}, "and party0's clock says"),
    ],
)
def test_another_version_or_a_wrong_clock(site, party, cause):
    with stand_in(site.ports[0], **party):
        site.wait_for(cause)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("key.pem", "key.pem does not belong to cert.pem"),
        ("identity_ca.cert.pem", "wrong CA: cert.pem was not signed"),
        ("permissions.p7s", "permissions.p7s: damaged, or not signed"),
    ],
)
def test_files_from_two_keystores(site, file, cause):
    shutil.copy(site.make_keys("other") / "lab/enclaves/client" / file, site.keys / "lab/enclaves/client")
    assert cause in site.doctor()


def test_party_0_s_credentials_cannot_stand_in_for_the_client_s(site):
    site.start(1)
    site.wait_for("reachable, authenticated")
    shutil.copytree(site.keys / "party0/enclaves/party0", site.keys / "party0/enclaves/client")
    report = site.wait_for("the proof of the keys failed: it does not accept our certificate", "party0")
    assert "reachable, authenticated" not in report
