"""Keep text in a CSV file from running as a spreadsheet's formula, and restore it on reading."""

import re

# A spreadsheet that expects another separator ignores the quotes round a cell. It then starts a
# new cell after each semicolon, tab or line break.
_START = r"(?:^|(?<=[;\t\r\n]))"
# Text that already has apostrophes there gets one more, so that removing one is exact.
_FORMULA = r"""(?=['"\s]*[=+\-@])"""
_UNESCAPED, _ESCAPED = re.compile(_START + _FORMULA), re.compile(f"{_START}'{_FORMULA}")


def escaped(text: str) -> str:
    """The text with an apostrophe before each part that a spreadsheet might compute."""
    return _UNESCAPED.sub("'", text)


def restored(text: str) -> str:
    """The text as it was before `escaped`."""
    return _ESCAPED.sub("", text)


def starts_formula(text: str) -> bool:
    """Whether the text as a whole would be computed."""
    return _UNESCAPED.match(text) is not None
