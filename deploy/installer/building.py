"""Making a version's environment from a checkout."""

import hashlib
import os
import shutil
import sys
import tomllib
import venv
from pathlib import Path

from .steps import InstallError, run, say
from .versions import BUILT, PACKAGES, remove

LEAST_FREE_MB = 1200
"""Disk space for the packages and their downloads. A disk that filled up would end a running daemon's teach."""


def version_name(checkout: Path) -> str:
    """It differs whenever the source or the Python does, even if the version number has stayed."""
    digest = hashlib.sha256(f"{os.path.realpath(sys.executable)} {PACKAGES}".encode())
    for path in _sources(checkout):
        digest.update(os.fsencode(path) + hashlib.sha256((checkout / path).read_bytes()).digest())
    project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return f"{project['version']}-{digest.hexdigest()[:10]}"


def build(checkout: Path, folder: Path, previous: Path | None) -> None:
    remove(folder)  # what an interrupted install left
    folder.mkdir(parents=True)
    if (free := shutil.disk_usage(folder).free // 1_000_000) < LEAST_FREE_MB:
        raise InstallError(f"{folder.parent} has {free} MB free, and an install needs {LEAST_FREE_MB}")
    venv.create(folder, symlinks=True)
    if previous and (previous / PACKAGES).is_dir():
        carry_over(previous, folder)
    elif previous:
        say(f"This is another Python than before, so packages that you added to {previous} are not carried over.")
    python, source = folder / "bin/python", folder / "source"
    if not (folder / PACKAGES / "pip").is_dir():
        run("pip could not be installed", [python, "-I", "-m", "ensurepip", "--default-pip"], capture_output=True)
    for path in _sources(checkout):  # pip builds where the source is, and would pick up what an earlier build left
        (source / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(checkout / path, source / path)
    pip = ["-I", "-m", "pip", "install", "--quiet", "--no-cache-dir", "--disable-pip-version-check"]
    run("pip could not install the packages", [python, *pip, "--constraint", source / "constraints.txt", source])
    remove(source)
    os.sync()
    (folder / BUILT).touch()


def carry_over(previous: Path, folder: Path) -> None:
    """Start from the previous version's packages, among them any drivers that were added to it.

    The files are hard links. pip replaces a file and never writes into one, so the previous version stays as it is.
    """
    shutil.copytree(previous / PACKAGES, folder / PACKAGES, symlinks=True, copy_function=_link, dirs_exist_ok=True)
    for command in (previous / "bin").iterdir():
        if command.is_file() and not (copy := folder / "bin" / command.name).exists():
            old, new = (os.fsencode(f"#!{each}/bin/") for each in (previous, folder))
            copy.write_bytes(command.read_bytes().replace(old, new, 1))
            shutil.copymode(command, copy)


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _sources(checkout: Path) -> list[Path]:
    """The files that the package is built from, relative to the checkout."""
    settings = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["setuptools"]["package-dir"].values()
    found = (path.relative_to(checkout) for layer in layers for path in (checkout / layer).rglob("*") if path.is_file())
    beside = map(Path, ("pyproject.toml", "constraints.txt", "README.md", "LICENSE"))
    return sorted([*beside, *(path for path in found if "__pycache__" not in path.parts)])
