"""Decode a text file by what it marks, and guess at no more than Windows' western code page."""

import codecs
import re
from importlib import import_module
from pathlib import Path

from geonmss.errors import GeonmssError, option, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(r"""(?<=^<\?xml)([^>]*?)\s+encoding=["']([\w.-]+)["']""")
# Western words have an accent here and there. Other scripts give whole runs of such bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{5}|(?:[\x80-\x9f].){4}")
_PACKED = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}


def read_text(path: Path, encoding: str | None) -> str:
    """The file's text, without a byte-order mark or an XML declaration of its encoding."""
    data = _unpacked(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise GeonmssError(f"{path.name} is a workbook or an archive, not text. Correct its name.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    start = data[:1000]
    if encoding is None and start.count(0) > len(start) / 8:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None and (declared := _XML_ENCODING.search(start.decode("latin-1"))):
        encoding = declared[2]
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        if encoding is not None:
            raise GeonmssError(
                f"Line {line} of {path.name} is not in {encoding}. Correct it, or {_remedy()}"
            ) from None
        text = _western(data, path.name, line)
    return _XML_ENCODING.sub(r"\1", text[:1000].lstrip("\ufeff"), count=1) + text[1000:]


def _western(data: bytes, name: str, line: int) -> str:
    """The text in cp1252, unless it shows signs of being something else."""
    as_utf8 = data.decode("utf-8", errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) >= as_utf8.count("\ufffd"):
        raise GeonmssError(
            f"{name} seems to be UTF-8, but line {line} is not. Correct that line, or {_remedy()}"
        )
    text = data.decode("cp1252", errors="replace")
    if "\ufffd" in text or _OTHER_SCRIPT.search(data):
        raise GeonmssError(f"{name} is in neither UTF-8 nor cp1252, so {_remedy()}")
    warn_of_guess(text, name)
    return text


def warn_of_guess(text: str, name: str) -> None:
    """A code page leaves no mark in the file, so show the user what the guess gives."""
    first = next(i for i, letter in enumerate(text) if not letter.isascii())
    before, after = text[max(first - 15, 0) : first], text[first : first + 15]
    word = re.split(r'[\s,;|"]', before)[-1] + re.split(r'[\r\n\t ,;|"]', after)[0]
    warn(f"{name} is not UTF-8, so it was read as cp1252. If {word!r} looks wrong, {_remedy()}")


def _remedy() -> str:
    return f"name its encoding with {option('encoding')}, such as cp1250, cp1251 or cp932."


def _unpacked(path: Path) -> bytes:
    data = path.read_bytes()
    for mark, module in _PACKED.items():
        if data.startswith(mark):
            try:
                return import_module(module).decompress(data)
            except MemoryError:
                raise
            except Exception as error:  # Each module has errors of its own.
                raise GeonmssError(
                    f"{path.name} is cut short or damaged. Copy it again."
                ) from error
    return data
