"""Three or four sites on a slow, lossy network. Each is a host behind a gateway.

The lab's and the owner's gateways masquerade with random ports and let nothing in unasked. Each
cloud's gateway is a 1:1 NAT that opens one UDP port, as docs/deploy.md prescribes. IPv6 is routed,
under the same rules.
A namespace lasts only as long as the processes in it, so nothing is left to clean up.
"""

import contextlib
import json
import os
import shutil
import struct
import subprocess

from harness import stand_in

HOSTS = ("lab", "party0", "party1")
# From the ranges that are set aside for documentation.
PUBLIC = {"lab": "203.0.113.1", "party0": "192.0.2.1", "party1": "198.51.100.1", "owner": "203.0.113.2"}
PORT = 7380


def missing_privilege():
    """Why this machine cannot run the namespace tests, or None."""
    if os.geteuid() != 0:
        return "network namespaces need root"
    if missing := [tool for tool in ("ip", "nft", "nsenter", "unshare") if not shutil.which(tool)]:
        return f"network namespace tests need {', '.join(missing)}"
    script = "ip tuntap add mode tun && nft add table ip nat && mount -t tmpfs tmpfs /dev/shm"
    probe = subprocess.run(
        ["unshare", "--net", "--mount", "sh", "-c", script], capture_output=True, text=True
    )
    return f"network namespaces are not permitted here: {probe.stderr.strip()}" if probe.returncode else None


class Network:
    def __init__(self, folder, processes, hosts=HOSTS, capture=True, **conditions):
        """`conditions` are the fields of `Conditions` in nodes/lib/link/tests/wan/paths.rs."""
        self.hosts = hosts
        self._processes = processes
        self._capture = folder / "capture"
        self._holders = {}
        sites = json.dumps([(host, PUBLIC[host]) for host in hosts])
        wan = [stand_in("wan"), json.dumps(conditions), sites]
        if capture:
            wan.append(self._capture)
        self._holders["wan"] = processes.start("wan", ["unshare", "--net", "--mount", *wan])
        self._holders["wan"].wait_for_log("ready")
        # A real network does not slow down when the hosts are busy.
        with contextlib.suppress(PermissionError):
            os.sched_setscheduler(self._holders["wan"].pid, os.SCHED_FIFO, os.sched_param(60))
        names = folder / "hosts"
        names.write_text("127.0.0.1 localhost\n" + "".join(f"{PUBLIC[h]} {h}.example.org\n" for h in HOSTS))
        for site, host in enumerate(hosts):
            self._add_site(site, host)
            # Its own names, and no shared memory in common with the other hosts.
            self.shell(host, f"mount --bind {names} /etc/hosts; mount -t tmpfs tmpfs /dev/shm")

    def inside(self, namespace, command):
        """The command, as it runs on that host."""
        return ["nsenter", "--target", self._holders[namespace].pid, "--net", "--mount", *command]

    def run(self, namespace, command):
        command = list(map(str, self.inside(namespace, command)))
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    def shell(self, namespace, script):
        result = self.run(namespace, ["sh", "-ec", script])
        assert result.returncode == 0, f"{script}\n{result.stderr}"

    def allow(self, host, rule):
        """Adds a rule to a site's firewall, for what comes in."""
        self.shell(f"{host}-gateway", f"nft add rule inet site inbound {rule} accept")

    @contextlib.contextmanager
    def cut(self, one, other):
        """No IPv4 packet passes between two sites, and no error comes back."""
        for action in ("add", "del"):
            for here, there in ((one, other), (other, one)):
                self.shell(f"{here}-gateway", f"ip route {action} blackhole {PUBLIC[there]}")
            if action == "add":
                yield

    def packets(self):
        """Every IP packet that has left a site so far."""
        data, at = self._capture.read_bytes(), 0
        while at + 2 <= len(data):
            (length,) = struct.unpack_from("<H", data, at)
            at += 2 + length
            if at <= len(data):
                yield data[at - length : at]

    def _add_site(self, site, host):
        gateway = f"{host}-gateway"
        for name in (host, gateway):
            hold = ["unshare", "--net", "--mount", "sh", "-c", "echo ready; exec sleep infinity"]
            self._holders[name] = self._processes.start(f"{name}-namespace", hold)
            self._holders[name].wait_for_log("ready")
        self.shell("wan", f"ip link set wan{site} netns {self._holders[gateway].pid}")
        # Every site has the same private addresses, so that one that leaks leads nowhere.
        if host in ("lab", "owner"):
            inbound, translate_in, translate_out = "", "", "masquerade random"
        else:
            inbound = f"udp dport {PORT} accept;"
            translate_in = f"ip daddr {PUBLIC[host]} dnat to 10.0.0.2;"
            translate_out = f"snat to {PUBLIC[host]}"
        self.shell(
            gateway,
            f"""
            echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding
            echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad
            ip link add lan type veth peer name eth0 netns {self._holders[host].pid}
            ip address add 10.0.0.1/24 dev lan
            ip address add 2001:db8:{site}::1/64 dev lan nodad
            ip address add {PUBLIC[host]}/32 dev wan{site}
            for device in lo lan wan{site}; do ip link set $device up; done
            ip link set wan{site} txqueuelen 10000
            ip route add default dev wan{site}
            ip -6 route add default dev wan{site}
            nft 'table inet site {{
                chain inbound {{
                    type filter hook forward priority 0; policy drop;
                    iifname lan accept; ct state established,related accept; {inbound}
                }}
                chain own {{ type filter hook input priority 0; policy drop; iifname lan accept; }}
            }}
            table ip site {{
                chain before {{ type nat hook prerouting priority -100; {translate_in} }}
                chain after {{ type nat hook postrouting priority 100; oifname wan{site} {translate_out}; }}
            }}'
            """,
        )
        self.shell(
            host,
            f"""
            echo 0 > /proc/sys/net/ipv6/conf/eth0/accept_dad
            ip address add 10.0.0.2/24 dev eth0
            ip address add 2001:db8:{site}::2/64 dev eth0 nodad
            for device in lo eth0; do ip link set $device up; done
            ip route add default via 10.0.0.1
            ip -6 route add default via 2001:db8:{site}::1
            """,
        )
