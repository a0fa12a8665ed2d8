"""Builds an archive that runs from any folder, on a host with no Rust, Python or ROS."""

import argparse
import os
import platform
import re
import sys
import tarfile
import tempfile
from collections.abc import Iterable
from pathlib import Path

from package_licences import write_licences
from package_tools import ROOT, copy, in_prefixes, output, tool

# These belong to the host's loader, and work only with it.
GLIBC = re.compile(r"ld-linux|lib(c|m|dl|pthread|rt|util|resolv|anl|nss_\w+)\.so")
# The embedded runtime's Fast DDS links OpenSSL 1.1.1, which is past its end of life. It needs it only
# for TLS over TCP, which no node uses. The links use the current OpenSSL.
OLD_OPENSSL = re.compile(r"lib(ssl|crypto)-\w+\.so\.1\.1")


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
        prove(folder, Path(staging, "trial"))
        return (folder if unpacked else compress(folder)).replace(result)


def assemble(folder: Path, executable: Path) -> None:
    libraries = needed_libraries(executable)
    install(executable, folder / "bin/splitloop", "$ORIGIN/../lib")
    for name, path in libraries.items():
        install(path, folder / "lib" / name, "$ORIGIN")
    for name in list(filter(OLD_OPENSSL.match, libraries)):
        replace_with_empty_library(folder / "lib" / name)
        del libraries[name]
    # The demo's bag stores the definitions of its messages.
    for package in message_packages(libraries):
        for path in in_prefixes(f"share/{package}/msg/*"):
            if path.suffix in (".msg", ".json"):
                copy(path, folder / "share" / package / "msg" / path.name)
    for part in ("params", "deploy", "docs", "README.md", "LICENSE"):
        copy_tree(ROOT / part, folder / part)
    (folder / "share/splitloop").mkdir(parents=True)
    (folder / "share/splitloop/params").symlink_to("../../params")
    copy_tree(ROOT / "python/matlab", folder / "share/splitloop/matlab")
    write_licences(folder / "licenses", libraries)
    print(f"splitloop: it needs glibc {glibc_version(folder)} or later", file=sys.stderr)


def prove(folder: Path, trial: Path) -> None:
    """Runs the demo with no environment, and fails if a node needs a library from outside `folder`."""
    trial.mkdir()
    environment = {
        "HOME": str(trial),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        # The loader lists what each process loads.
        "LD_DEBUG": "libs",
        "LD_DEBUG_OUTPUT": str(trial / "loaded"),
    }
    demo = ["demo", "--lockstep", "--duration", "10", "--out", str(trial / "run")]
    output(folder / "bin/splitloop", *demo, env=environment)
    logs = "".join(path.read_text(errors="replace") for path in trial.glob("loaded.*"))
    loaded = {Path(path).resolve() for path in re.findall(r"calling init: (.+)", logs)}
    outside = [path for path in loaded if folder.resolve() not in path.parents and not GLIBC.match(path.name)]
    if outside:
        sys.exit(f"splitloop: the archive's nodes load {', '.join(map(str, outside))} from this machine")


def needed_libraries(executable: Path) -> dict[str, Path]:
    """What the executable links, and what ROS loads by name as it runs.

    That is the middleware, and the type support of every message package. The middleware has messages
    of its own, so the search goes on until it finds nothing new.
    """
    libraries = linked([executable])
    by_name = in_prefixes("lib/librmw_fastrtps_cpp.so")
    searched: set[str] = set()
    while True:
        libraries = linked([executable, *by_name]) | {path.name: path for path in by_name} | libraries
        packages = message_packages(libraries) - searched
        if not packages:
            return libraries
        searched |= packages
        for package in packages:
            by_name += in_prefixes(f"lib/lib{package}__rosidl_typesupport_*.so")


def replace_with_empty_library(path: Path) -> None:
    """It has the same name and symbol versions, so what links it still loads.

    Its one function does nothing. Fast DDS calls it at exit, to tidy up what it never used.
    """
    versions = re.findall(r"Cnt: \d+ +Name: (OPENSSL\w+)", output("readelf", "--version-info", path))
    script = path.with_suffix(".versions")
    nodes = [f"{versions[0]} {{ global: *; }};", *(f"{version} {{}};" for version in versions[1:])]
    script.write_text("\n".join(nodes), encoding="utf-8")
    source = path.with_suffix(".c")
    source.write_text("void CONF_modules_unload(int all) {}\n", encoding="utf-8")
    options = ["-shared", "-nostdlib", f"-Wl,-soname,{path.name}", "-Xlinker", f"--version-script={script}"]
    output("cc", *options, source, "-o", path)
    script.unlink()
    source.unlink()


def linked(files: Iterable[Path]) -> dict[str, Path]:
    pairs = re.findall(r"^\t(\S+) => (.+?)(?: \(0x\w+\))?$", output("ldd", *files), re.MULTILINE)
    if missing := sorted({name for name, path in pairs if path == "not found"}):
        sys.exit(f"splitloop: cannot find {', '.join(missing)}")
    return {name: Path(path) for name, path in pairs if not GLIBC.match(name)}


def message_packages(libraries: Iterable[str]) -> set[str]:
    return {name.removeprefix("lib").split("__")[0] for name in libraries if "__rosidl_" in name}


def install(source: Path, target: Path, search_path: str) -> None:
    copy(source, target)
    target.chmod(0o755)
    # RPATH, unlike RUNPATH, wins over the LD_LIBRARY_PATH of a ROS that the host may have.
    output(tool("patchelf", "install it"), "--force-rpath", "--set-rpath", search_path, target)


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


if __name__ == "__main__":
    main()
