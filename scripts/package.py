"""Builds an archive that runs from any folder, on a host with no Rust, Python or ROS."""

import argparse
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[1]

# These belong to the host's loader, and work only with it.
GLIBC = re.compile(r"ld-linux|lib(c|m|dl|pthread|rt|util|resolv|anl)\.so")
LICENCE = re.compile(r"licen[cs]e|copying|notice|copyright", re.IGNORECASE)

# The wheels of the embedded runtime carry these libraries without their licences.
GRAFTED = {
    "libcrypto": "OpenSSL 1.1.1, OpenSSL licence, https://www.openssl.org",
    "libssl": "OpenSSL 1.1.1, OpenSSL licence, https://www.openssl.org",
    "libfmt": "fmt, MIT, https://fmt.dev",
    "liblttng": "LTTng-UST, LGPL-2.1-only, https://lttng.org",
    "libspdlog": "spdlog, MIT, https://github.com/gabime/spdlog",
    "libtinyxml2": "TinyXML-2, Zlib, https://github.com/leethomason/tinyxml2",
    "liburcu": "Userspace RCU, LGPL-2.1-or-later, https://liburcu.org",
    "libyaml": "LibYAML, MIT, https://github.com/yaml/libyaml",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run package", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "dist", metavar="DIR", help="default: dist/")
    parser.add_argument("--unpacked", action="store_true", help="write the folder instead of its archive")
    options = parser.parse_args()
    try:
        print(build(options.out, options.unpacked))
    except OSError as error:
        sys.exit(f"splitloop: {error}")


def build(out: Path, unpacked: bool) -> Path:
    executable = tool("splitloop", "run this as ./run package")
    name = f"splitloop-{output(executable, '--version').split()[-1]}-{platform.machine()}"
    result = out / (name if unpacked else f"{name}.tar.gz")
    if unpacked and result.exists():
        sys.exit(f"splitloop: {result} exists, and may hold runs or keys: remove it first")
    out.mkdir(parents=True, exist_ok=True)
    # A party runs as a user of its own, who must be able to read everything.
    os.umask(0o022)
    with tempfile.TemporaryDirectory(dir=out) as staging:
        folder = Path(staging, name)
        assemble(folder, executable)
        # Nothing of this machine's ROS may be needed to load it.
        output(folder / "bin/splitloop", "--version", env={})
        return (folder if unpacked else compress(folder)).replace(result)


def assemble(folder: Path, executable: Path) -> None:
    libraries = needed_libraries(executable)
    install(executable, folder / "bin/splitloop", "$ORIGIN/../lib")
    for name, path in libraries.items():
        install(path, folder / "lib" / name, "$ORIGIN")
    # The demo's bag stores the definitions of its messages.
    for package in message_packages(libraries):
        for path in in_prefixes(f"share/{package}/msg/*"):
            if path.suffix in (".msg", ".json"):
                copy(path, folder / "share" / package / "msg" / path.name)
    for part in ("params", "deploy", "docs", "README.md", "LICENSE"):
        copy_tree(ROOT / part, folder / part)
    (folder / "share/splitloop").mkdir(parents=True)
    (folder / "share/splitloop/params").symlink_to("../../params")
    write_licences(folder / "licenses", libraries)
    print(f"splitloop: it needs glibc {glibc_version(folder)} or later", file=sys.stderr)


def needed_libraries(executable: Path) -> dict[str, Path]:
    """What the executable links, and what ROS loads by name as it runs."""
    libraries = linked([executable])
    by_name = [*in_prefixes("lib/librmw_fastrtps_cpp.so")]
    for package in message_packages(libraries):
        by_name += in_prefixes(f"lib/lib{package}__rosidl_typesupport_*.so")
    return linked(by_name) | {path.name: path for path in reversed(by_name)} | libraries


def linked(files: Iterable[Path]) -> dict[str, Path]:
    pairs = re.findall(r"^\t(\S+) => (.+?)(?: \(0x\w+\))?$", output("ldd", *files), re.MULTILINE)
    if missing := sorted({name for name, path in pairs if path == "not found"}):
        sys.exit(f"splitloop: cannot find {', '.join(missing)}")
    return {name: Path(path) for name, path in pairs if not GLIBC.match(name)}


def message_packages(libraries: Iterable[str]) -> set[str]:
    return {name.removeprefix("lib").split("__")[0] for name in libraries if "__rosidl_" in name}


def in_prefixes(pattern: str) -> list[Path]:
    """The matches in the first ROS prefix that has any."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(":")
    return next(filter(None, (sorted(Path(prefix).glob(pattern)) for prefix in prefixes if prefix)), [])


def install(source: Path, target: Path, search_path: str) -> None:
    copy(source, target)
    target.chmod(0o755)
    # RPATH, unlike RUNPATH, wins over the LD_LIBRARY_PATH of a ROS that the host may have.
    output(tool("patchelf", "install it"), "--force-rpath", "--set-rpath", search_path, target)


def write_licences(folder: Path, libraries: dict[str, Path]) -> None:
    lines = [
        "What this archive holds besides Splitloop. Each folder here has the texts that came with it.",
        "",
    ]
    for name, terms, home, files in [*crates(), *library_sources(libraries)]:
        lines.append(f"{name}: {terms}" + ("" if files else " (no text came with it)"))
        for path in files:
            copy(path, folder / name / path.relative_to(home))
    for name in ("Apache-2.0", "GPL-3", "LGPL-2.1"):
        if (path := Path("/usr/share/common-licenses", name)).exists():
            copy(path, folder / name)
    (folder / "README").write_text("\n".join(lines) + "\n", encoding="utf-8")


# A name, its terms, a folder, and the licence files in that folder.
Source = tuple[str, str, Path, list[Path]]


def crates() -> Iterator[Source]:
    """Those that are linked in, with the C libraries that they vendor, such as Cyclone DDS."""
    cargo = ["cargo", "--quiet", "--locked"]
    manifest = ["--manifest-path", str(ROOT / "Cargo.toml")]
    tree = output(*cargo, "tree", *manifest, "-p", "splitloop", "-e", "normal,no-proc-macro", "--prefix=none")
    used = {tuple(line.split()[:2]) for line in tree.splitlines()}
    described = output(*cargo, "metadata", *manifest, "--format-version=1", "--filter-platform=host-tuple")
    for crate in json.loads(described)["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in used:
            home = Path(crate["manifest_path"]).parent
            files = licence_files([*home.glob("*"), *home.glob("*/*"), *home.glob("*/lib/*")])
            yield f"{crate['name']}-{crate['version']}", crate["license"] or "see its folder", home, files


def library_sources(libraries: dict[str, Path]) -> list[Source]:
    sources = (library_source(name, path) for name, path in sorted(libraries.items()))
    return list({source[0]: source for source in sources if source[0] != "splitloop_msgs"}.values())


def library_source(name: str, path: Path) -> Source:
    package = name.removeprefix("lib").split("__")[0].split(".so")[0]
    if path.parent.suffix == ".libs":
        return name, GRAFTED.get(re.split("[-.]", name)[0], "terms unknown"), path.parent, []
    if shares := in_prefixes(f"share/{package}"):
        manifests = shares[0].glob("package.xml")
        terms = [tag.text or "" for file in manifests for tag in ElementTree.parse(file).iter("license")]
        files = licence_files(shares[0].iterdir()) or wheel_licences(package)
        return package, ", ".join(terms) or "see its folder", files[0].parent if files else path, files
    if owner := debian_package(path):
        home = Path("/usr/share/doc", owner)
        return owner, "see its folder", home, licence_files([home / "copyright"])
    return name, "terms unknown", path.parent, []


def wheel_licences(package: str) -> list[Path]:
    wheels = metadata.distributions(name=f"ros_{package}")
    return licence_files(Path(str(file.locate())) for wheel in wheels for file in wheel.files or [])[:1]


def debian_package(path: Path) -> str:
    if not shutil.which("dpkg-query"):
        return ""
    # By its file name, as /lib and /usr/lib are one folder but dpkg knows only one of the paths.
    command = ["dpkg-query", "--search", f"*/{path.parent.name}/{path.resolve().name}"]
    return subprocess.run(command, capture_output=True, text=True).stdout.split(":")[0]


def licence_files(paths: Iterable[Path]) -> list[Path]:
    return sorted(path for path in paths if LICENCE.match(path.name) and path.is_file())


def glibc_version(folder: Path) -> str:
    files = [folder / "bin/splitloop", *(folder / "lib").iterdir()]
    minors = (int(minor) for path in files for minor in re.findall(rb"GLIBC_2\.(\d+)", path.read_bytes()))
    return f"2.{max(minors)}"


def compress(folder: Path) -> Path:
    def owned_by_root(member: tarfile.TarInfo) -> tarfile.TarInfo:
        member.uid = member.gid = 0
        member.uname = member.gname = "root"
        return member

    path = folder.with_name(f"{folder.name}.tar.gz")
    with tarfile.open(path, "w:gz", compresslevel=6) as archive:
        archive.add(folder, folder.name, filter=owned_by_root)
    return path


def copy_tree(source: Path, target: Path) -> None:
    """Leaves out keys, should any have been made inside the checkout."""
    for path in source.rglob("*") if source.is_dir() else [source]:
        if path.is_file() and path.suffix != ".pem":
            copy(path, target / path.relative_to(source))


def copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def tool(name: str, advice: str) -> Path:
    return Path(shutil.which(name) or sys.exit(f"splitloop: {name} is not on PATH: {advice}"))


def output(*command: str | Path, env: dict[str, str] | None = None) -> str:
    result = subprocess.run(command, capture_output=True, text=True, env=env)
    if result.returncode != 0:
        sys.exit(f"splitloop: {command[0]} failed: {result.stderr.strip()}")
    return result.stdout


if __name__ == "__main__":
    main()
