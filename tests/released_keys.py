"""A keystore as version 0.1's `splitloop keys --local` wrote it, made with the openssl command.

It shares no code with today's `keys`, so it goes on showing that such keystores open.
"""

import shutil
import subprocess
from datetime import UTC, datetime, timedelta

LINKS = {("client", "party0"): 201, ("client", "party1"): 202, ("party0", "party1"): 203}
TOOLS = ["_ros2cli*", "launch_ros*", "rosbag2_*", "rviz*", "robot_state_publisher", "transform_listener*"]
# What each enclave publishes and subscribes to.
TOPICS = {
    "hardware": ("encoders timing joint_states diagnostics", "motor_command"),
    "client": (
        "motor_command commands diagnostics",
        "encoders joint_states measurements arm_setpoint reference",
    ),
    "party0": ("diagnostics", ""),
    "party1": ("diagnostics", ""),
    "operator": (
        "arm_setpoint reference measurements tf tf_static robot_description events/* "
        "clicked_point goal_pose initialpose",
        "*",
    ),
}
DOCUMENT = """<?xml version="1.0" encoding="UTF-8"?>
<dds xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" \
xsi:noNamespaceSchemaLocation="http://www.omg.org/spec/DDS-SECURITY/20170901/omg_shared_ca_{}.xsd">
{}</dds>
"""
DOMAIN_RULE = """    <domain_rule>
      <domains>{}</domains>
      <allow_unauthenticated_participants>false</allow_unauthenticated_participants>
      <enable_join_access_control>true</enable_join_access_control>
      <discovery_protection_kind>ENCRYPT</discovery_protection_kind>
      <liveliness_protection_kind>ENCRYPT</liveliness_protection_kind>
      <rtps_protection_kind>{}</rtps_protection_kind>
      <topic_access_rules>
        <topic_rule>
          <topic_expression>*</topic_expression>
          <enable_discovery_protection>true</enable_discovery_protection>
          <enable_liveliness_protection>true</enable_liveliness_protection>
          <enable_read_access_control>true</enable_read_access_control>
          <enable_write_access_control>true</enable_write_access_control>
          <metadata_protection_kind>{}</metadata_protection_kind>
          <data_protection_kind>ENCRYPT</data_protection_kind>
        </topic_rule>
      </topic_access_rules>
    </domain_rule>
"""
ALLOW_RULE = """      <allow_rule>
        <domains><id>{}</id></domains>
        <publish><topics>{}</topics></publish>
        <subscribe><topics>{}</topics></subscribe>
      </allow_rule>
"""
GRANT = """  <permissions>
    <grant name="/{0}">
      <subject_name>CN={0}</subject_name>
      <validity><not_before>{1:%FT%T}</not_before><not_after>{2:%FT%T}</not_after></validity>
{3}      <default>DENY</default>
    </grant>
  </permissions>
"""


def write(folder, ports, ros_domains):
    """Replaces `folder`. The parties are on these ports of 127.0.0.1."""
    shutil.rmtree(folder, ignore_errors=True)
    for name in ("private", "public", *(f"enclaves/{name}" for name in TOPICS)):
        (folder / name).mkdir(parents=True)
    key, authority = folder / "private/ca.key.pem", folder / "public/ca.cert.pem"

    def certify(name, key, certificate, *options):
        command = ["openssl", "req", "-config", "/dev/null", "-x509", "-noenc", "-subj", f"/CN={name}"]
        command += [
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-keyout",
            key,
            "-out",
            certificate,
        ]
        subprocess.run([*command, *options], check=True, capture_output=True)

    def sign(path, text):
        path.write_text(text)
        command = ["openssl", "smime", "-sign", "-text", "-nosmimecap", "-signer", authority, "-inkey", key]
        subprocess.run([*command, "-in", path, "-out", path.with_suffix(".p7s")], check=True)

    usage = ["-addext", "keyUsage=critical,keyCertSign,digitalSignature,cRLSign"]
    is_authority = ["-addext", "basicConstraints=critical,CA:true,pathlen:0"]
    certify("Splitloop CA", key, authority, "-days", "7665", *is_authority, *usage)
    for name in ("identity_ca", "permissions_ca"):
        shutil.copy(key, folder / f"private/{name}.key.pem")
        shutil.copy(authority, folder / f"public/{name}.cert.pem")
    rules = DOMAIN_RULE.format(_elements("id", ros_domains), "SIGN", "ENCRYPT")
    rules += DOMAIN_RULE.format(_elements("id", LINKS.values()), "ENCRYPT", "NONE")
    rules = f"  <domain_access_rules>\n{rules}  </domain_access_rules>\n"
    sign(folder / "enclaves/governance.xml", DOCUMENT.format("governance", rules))
    for name in TOPICS:
        enclave = folder / "enclaves" / name
        issuer = ["-CA", authority, "-CAkey", key, "-addext", "basicConstraints=critical,CA:false"]
        certify(name, enclave / "key.pem", enclave / "cert.pem", "-days", "365", *issuer)
        shutil.copy(authority, enclave / "identity_ca.cert.pem")
        shutil.copy(authority, enclave / "permissions_ca.cert.pem")
        shutil.copy(folder / "enclaves/governance.p7s", enclave)
        sign(enclave / "permissions.xml", _permissions(name, ros_domains))
    text = f"lab:\n  ros_domain: {ros_domains[0]}\n  topics: []\n"
    for index, port in enumerate(ports):
        text += (
            f'party{index}:\n  host: "127.0.0.1"\n  port: {port}\n  ros_domain: {ros_domains[index + 1]}\n'
        )
    (folder / "deployment.yaml").write_text(f"{text}link_domains: {list(LINKS.values())}\n")


def _permissions(name, ros_domains):
    def allow(domain, publish, subscribe):
        return ALLOW_RULE.format(domain, _elements("topic", publish), _elements("topic", subscribe))

    rules = ""
    for ends, domain in LINKS.items():
        if name in ends:
            (peer,) = set(ends) - {name}
            rules += allow(domain, [f"rt/splitloop/{name}_to_{peer}"], [f"rt/splitloop/{peer}_to_{name}"])
    publish, subscribe = (
        [*(f"rt/{topic}" for topic in topics.split()), "ros_discovery_info"]
        for topics in (f"{TOPICS[name][0]} rosout parameter_events", TOPICS[name][1])
    )
    servers = TOOLS if name == "operator" else [name]
    publish += [f"rr/{server}/*" for server in servers] + ["rq/*"] * (name == "operator")
    subscribe += [f"rq/{server}/*" for server in servers] + ["rr/*"] * (name == "operator")
    hosts = {"party0": ros_domains[1:2], "party1": ros_domains[2:], "operator": ros_domains}
    for domain in hosts.get(name, ros_domains[:1]):
        rules += allow(domain, publish, subscribe)
    now = datetime.now(UTC)
    grant = GRANT.format(name, now - timedelta(days=1), now + timedelta(days=365), rules)
    return DOCUMENT.format("permissions", grant)


def _elements(tag, values):
    return "".join(f"<{tag}>{value}</{tag}>" for value in values)
