"""Splitloop away from the checkout: the archive, and `cargo install`."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from harness import PENDULUM, ROOT, read_summary, read_topic, splitloop

UNSHARE = ["unshare", "--map-root-user", "--mount"]
# Mounts the kernel's file systems under $0, and then runs a command with no environment.
ENTER = 'mount --rbind /proc "$0/proc" && mount --rbind /dev "$0/dev" && exec env -i "$@"'
FOLDER = "/home/any folder"


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A root folder with the unpacked archive, glibc, and nothing else."""
    root = tmp_path_factory.mktemp("root")
    archive = run(
        sys.executable, ROOT / "scripts/package.py", "--out", tmp_path_factory.mktemp("dist")
    ).strip()
    for name in ("proc", "dev", "tmp", "opt", FOLDER[1:]):
        (root / name).mkdir(parents=True)
    run("tar", "-xzf", archive, "--strip-components=1", "-C", root / FOLDER[1:])
    (root / "opt/splitloop").symlink_to(FOLDER)
    for path in re.findall(r"(/\S+) \(0x", run("ldd", shutil.which("splitloop"))):
        if re.match(r"ld-linux|lib(c|m|dl|pthread|rt)\.so", Path(path).name):
            (root / path[1:]).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, root / path[1:])
    return root


@pytest.fixture
def inside(root):
    """`inside(*variables)` starts a command line that runs in that root."""
    chroot = shutil.which("chroot", path=os.environ["PATH"] + ":/usr/sbin")
    if not chroot or subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
        pytest.skip("a bare root needs chroot and a mount namespace, which this user may not make")
    return lambda *variables: [*UNSHARE, "sh", "-c", ENTER, root, *variables, chroot, root]


def unit_command(root, inside, name):
    """What systemd would run for this unit, as instance 1."""
    unit = (root / FOLDER[1:] / "deploy" / name).read_text()
    unit = dict(re.findall(r"^(\w+)=(.*)", unit.replace("\\\n", "").replace("%i", "1"), re.MULTILINE))
    lines = (root / unit["EnvironmentFile"][1:]).read_text().splitlines()
    variables = [line for line in lines if line and not line.startswith("#")]
    return [*inside(unit["Environment"], *variables), *unit["ExecStart"].split()]


def test_the_archive_runs_the_demo_in_a_bare_root(root, inside, domains):
    # Its /tmp is not this machine's, so the domains are claimed out here.
    options = ["--lockstep", "--duration", "10", "--out", "/run", "--domain", str(domains.claim(3))]
    run(*inside(), f"{FOLDER}/bin/splitloop", "demo", *options)
    assert read_summary(root / "run")["balanced"]
    assert len(read_topic(root / "run/bag", "/encoders")) == 250


def test_the_archive_runs_a_party_by_its_systemd_units_command(root, inside, system, processes):
    bundles = system.folder / "bundles"
    splitloop("keys", system.keys / "deployment.yaml", "--out", bundles)
    shutil.copytree(bundles / "party1", root / "etc/splitloop/party1")
    party = processes.start("party1", unit_command(root, inside, "splitloop-party@.service"))

    system.start("party0", {"link.keystore": bundles / "party0"})
    system.start("client", {"link.keystore": bundles / "lab"})
    system.observer().wait_for_status(lambda _, values: values.get("session") == "up", "a session")
    assert party.stop(signal.SIGTERM) == 0


def test_the_archive_runs_an_owner_by_its_systemd_units_command(root, inside, owned_system, processes):
    shutil.copytree(owned_system.keys, root / "etc/splitloop/owner")
    shutil.copy(PENDULUM, root / "etc/splitloop/owner/controller.yaml")
    (root / "etc/splitloop/owner/ros.env").write_text(f"ROS_DOMAIN_ID={owned_system.domains['owner']}")
    owner = processes.start("owner", unit_command(root, inside, "splitloop-owner.service"))
    for node in ("party0", "party1", "client"):
        owned_system.start(node)
    owned_system.observer().wait_for_status(lambda _, values: values.get("session") == "up", "a session")
    assert owner.stop(signal.SIGTERM) == 0


def test_the_archive_holds_its_licences_and_no_key(root):
    folder = root / FOLDER[1:]
    listed = (folder / "licenses/README").read_text()
    for name in re.findall(r"^(\S+): ", listed, re.MULTILINE):
        assert any(path.is_file() for path in (folder / "licenses" / name).rglob("*")), name
    assert not any(b"OpenSSL 1.1.1" in path.read_bytes() for path in (folder / "lib").iterdir())
    assert all(name in listed for name in ("r2r-", "cyclors-", "rcl:", "libssl"))
    assert list(folder.glob("licenses/cyclors-*/cyclonedds/LICENSE"))
    assert (folder / "LICENSE").read_text() == (ROOT / "LICENSE").read_text()
    assert not list(folder.rglob("*.pem"))


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_cargo_install_from_git_gives_a_working_demo(tmp_path):
    """It installs the last commit. The checkout's build folder spares it compiling ROS's bindings again."""
    layout = json.loads(run("cargo", "metadata", "--format-version=1", "--no-deps", cwd=ROOT))
    build = {
        "CARGO_TARGET_DIR": str(tmp_path / "target"),
        "CARGO_BUILD_BUILD_DIR": layout.get("build_directory", layout["target_directory"]),
    }
    install = ["cargo", "install", "--locked", "--git", f"file://{ROOT}", "--root", tmp_path, "splitloop"]
    # Cargo would take the checkout's builds of our own crates too, and compile nothing from the clone.
    for crate in ("splitloop-common", "splitloop-params", "splitloop-report"):
        install += ["--config", f"profile.release.package.{crate}.codegen-units=15"]
    run(*install, cwd=tmp_path, env=os.environ | build)

    environment = {name: value for name, value in os.environ.items() if name != "SPLITLOOP_ROOT"}
    run(tmp_path / "bin/splitloop", "demo", "--lockstep", "--out", "run", cwd=tmp_path, env=environment)
    assert read_summary(tmp_path / "run")["balanced"]
