"""Collects a licence text for everything that the archive holds."""

import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

from package_tools import ROOT, copy, in_prefixes, output

LICENCE = re.compile(r"licen[cs]e|copying|notice|copyright", re.IGNORECASE)

# For what comes without a text: how its terms name a licence, and where that licence's text is.
STANDARD_TEXTS = {
    "Apache": ROOT / "LICENSE",
    "MIT": ROOT / "scripts/licences/MIT.txt",
    "Zlib": ROOT / "scripts/licences/Zlib.txt",
    "LGPL-2.1": Path("/usr/share/common-licenses/LGPL-2.1"),
}

# The wheels of the embedded runtime carry these libraries without their licences: terms and holders.
GRAFTED = {
    "libfmt": ("MIT, https://fmt.dev", "Victor Zverovich and the fmt contributors"),
    "liblttng": ("LGPL-2.1-only, source at https://lttng.org", "the LTTng-UST authors"),
    "libspdlog": ("MIT, https://github.com/gabime/spdlog", "Gabi Melman and the spdlog contributors"),
    "libtinyxml2": ("Zlib, https://github.com/leethomason/tinyxml2", "Lee Thomason"),
    "liburcu": ("LGPL-2.1-or-later, source at https://liburcu.org", "the Userspace RCU authors"),
    "libyaml": ("MIT, https://github.com/yaml/libyaml", "Kirill Simonov and Ingy döt Net"),
}


@dataclass
class Source:
    """One crate or library, with the licence files that came with it in the folder `home`."""

    name: str
    terms: str
    home: Path
    files: list[Path]
    holders: str = ""


def write_licences(folder: Path, libraries: dict[str, Path]) -> None:
    lines = ["What this archive holds besides Splitloop. Each has a folder here with its licence.", ""]
    for source in [*crates(), *library_sources(libraries)]:
        lines.append(f"{source.name}: {source.terms}")
        for path in source.files:
            copy(path, folder / source.name / path.relative_to(source.home))
        if not source.files:
            write_standard_texts(folder / source.name, source)
    # Debian's copyright files refer to these.
    for name in ("Apache-2.0", "GPL-3", "LGPL-2.1"):
        if (path := Path("/usr/share/common-licenses", name)).exists():
            copy(path, folder / name)
    (folder / "README").write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_standard_texts(folder: Path, source: Source) -> None:
    texts = {name: path for name, path in STANDARD_TEXTS.items() if name in source.terms and path.exists()}
    if not texts:
        sys.exit(f"splitloop: found no licence text for {source.name} ({source.terms})")
    folder.mkdir(parents=True)
    notice = f"Copyright (c) {source.holders or f'the authors of {source.name}'}\n\n"
    for name, path in texts.items():
        (folder / f"LICENSE-{name}").write_text(notice + path.read_text(encoding="utf-8"), encoding="utf-8")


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
            name, terms = f"{crate['name']}-{crate['version']}", crate["license"] or "see its folder"
            yield Source(name, terms, home, files, ", ".join(crate["authors"]))


def library_sources(libraries: dict[str, Path]) -> list[Source]:
    sources = (library_source(name, path) for name, path in sorted(libraries.items()))
    return list({source.name: source for source in sources if source.name != "splitloop_msgs"}.values())


def library_source(name: str, path: Path) -> Source:
    package = name.removeprefix("lib").split("__")[0].split(".so")[0]
    if path.parent.suffix == ".libs":
        licence, holders = GRAFTED.get(re.split("[-.]", name)[0], ("terms unknown", ""))
        return Source(name, licence, path.parent, [], holders)
    terms = []
    for share in in_prefixes(f"share/{package}"):
        manifests = share.glob("package.xml")
        terms = [tag.text or "" for file in manifests for tag in ElementTree.parse(file).iter("license")]
        if files := licence_files(share.iterdir()) or wheel_licences(package):
            return Source(package, ", ".join(terms) or "see its folder", files[0].parent, files)
    if owner := debian_package(path):
        home = Path("/usr/share/doc", owner)
        if files := licence_files([home / "copyright"]):
            return Source(owner, ", ".join(terms) or "see its folder", home, files)
    return Source(package, ", ".join(terms) or "terms unknown", path.parent, [])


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
