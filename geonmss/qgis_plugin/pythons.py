"""Where a Python may be found to make the environment from, and whether it will do."""

from __future__ import annotations

import os
import shutil
import sys
from pathlib import Path

from .process import Program

OLDEST = (3, 11)
# Run by each candidate. It fails with the reason, or prints its version and its kind of computer.
VERSION_PROBE = (
    "import platform, sys, sysconfig\n"
    "version = platform.python_version()\n"
    f"if sys.version_info < {OLDEST}: sys.exit('It is Python ' + version)\n"
    "if sys.maxsize < 2 ** 32: sys.exit('It is a 32-bit Python')\n"
    "import ensurepip, venv\n"
    "print('Python ' + version + ' on ' + sysconfig.get_platform())"
)
# The parts of Python that need libraries of their own, which a new environment may not find.
LIBRARIES_PROBE = "import ctypes, sqlite3, ssl, zlib"

# Older versions come first, since new ones wait months for their packages.
_NAMES = ("python3.12", "python3.13", "python3.11", "python3", "python3.14", "python")


def candidates(chosen: str, earlier: Program | None) -> list[Program]:
    """The chosen Python alone. Or else the last set-up's, QGIS's own, and then any others."""
    known = [*map(Path, earlier.words if earlier else ()), *_qgis_own(), *_others()]
    paths = [Path(chosen)] if chosen else filter(os.path.isfile, known)
    distinct: dict[str, Path] = {}
    for path in paths:
        distinct.setdefault(os.path.realpath(path), path)
    return [Program([str(path)], {}, _libraries(path)) for path in distinct.values()]


def _qgis_own() -> list[Path]:
    """Not sys.executable, which on Windows and macOS is QGIS itself."""
    name, home = "python{}.{}".format(*sys.version_info), Path(sys.base_prefix)
    beside = Path(sys.executable).parent
    return [home / "python.exe", home / "bin" / name, beside / "bin" / name, beside / name]


def _others() -> list[Path]:
    """QGIS replaces PATH on Windows and macOS, so the installers' folders are searched too."""
    places = {
        os.environ.get("LOCALAPPDATA"): "Programs/Python/Python3*/python.exe",
        os.environ.get("PROGRAMFILES"): "Python3*/python.exe",
        "/Library/Frameworks/Python.framework": "Versions/3.*/bin/python3",
        "/opt/homebrew/bin": "python3.1?",
    }
    found = [Path(path) for path in map(shutil.which, _NAMES) if path]
    for folder, pattern in places.items():
        found += sorted(Path(folder).glob(pattern)) if folder else []
    return found


def _libraries(python: Path) -> str | None:
    """QGIS for Windows keeps its Python's SSL and SQLite libraries with its own."""
    root = os.environ.get("OSGEO4W_ROOT")
    if sys.platform == "win32" and root and Path(root).resolve() in python.resolve().parents:
        return str(Path(root, "bin"))
    return None
