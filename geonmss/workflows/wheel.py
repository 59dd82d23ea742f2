"""A wheel of the running geonmss, made with no checkout, build tools or network."""

import hashlib
import io
import tomllib
import zipfile
from base64 import urlsafe_b64encode
from importlib import metadata
from pathlib import Path

from geonmss import __version__

WHEEL_NAME = f"geonmss-{__version__}-py3-none-any.whl"
_PACKAGE = Path(__file__).parent.parent
_ABOUT = f"geonmss-{__version__}.dist-info"
_NOT_SOURCE = (".pyc", ".nbi", ".nbc", ".orig", ".rej")


def wheel_bytes() -> bytes:
    """The same files always give the same bytes, by which the plugin knows a new geonmss."""
    files = {
        name.as_posix(): (_PACKAGE.parent / name).read_bytes()
        for name in (path.relative_to(_PACKAGE.parent) for path in _PACKAGE.rglob("*.*"))
        if name.suffix not in _NOT_SOURCE
        and not any(part.startswith((".", "__pycache__")) for part in name.parts)
    }
    python, requirements = _needs()
    about = {
        "METADATA": [
            *("Metadata-Version: 2.1", "Name: geonmss", f"Version: {__version__}"),
            f"Requires-Python: {python}",
            *(f"Requires-Dist: {requirement}" for requirement in requirements),
        ],
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]", "geonmss = geonmss.cli.main:main"],
    }
    files = dict(sorted(files.items()))
    files |= {f"{_ABOUT}/{name}": _text(lines) for name, lines in about.items()}
    rows = [f"{name},sha256={_digest(content)},{len(content)}" for name, content in files.items()]
    files[f"{_ABOUT}/RECORD"] = _text([*rows, f"{_ABOUT}/RECORD,,"])
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # Its date is fixed.
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _needs() -> tuple[str, list[str]]:
    """The Python and the packages. In a checkout, what was once installed may be out of date."""
    if (settings := _PACKAGE.with_name("pyproject.toml")).is_file():
        project = tomllib.loads(settings.read_text(encoding="utf-8")).get("project", {})
        if project.get("name") == "geonmss":
            return project["requires-python"], sorted(project["dependencies"])
    installed = metadata.distribution("geonmss")
    needed = [line for line in installed.requires or () if "extra ==" not in line]
    return installed.metadata["Requires-Python"], sorted(needed)


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _digest(content: bytes) -> str:
    return urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
