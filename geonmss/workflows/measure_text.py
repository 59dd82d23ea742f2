"""`measure` as it is typed after --measure, in both directions. Nothing heavy is imported."""

from collections.abc import Iterable, Mapping
from typing import Any

from geonmss.errors import GeonmssError


def measure_from_words(words: Iterable[str]) -> dict[str, Any]:
    """Read `depth=cm`, `pH`, `condition=good,poor` and `tree:dbh=cm`.

    Classes that hold commas are separated by `|`. A name that holds a colon starts with one.
    """
    measure: dict[str, Any] = {}
    for word in words:
        label, equals, kind = (part.strip() for part in word.partition("="))
        if not equals and "," in label:  # Several names, with no units.
            entries = [(name.strip(), "") for name in label.split(",")]
        else:
            entries = [(label, kind)]
        for label, kind in entries:
            repeat, name = label.split(":", 1) if ":" in label else ("", label)
            group = measure.setdefault(repeat, {}) if repeat else measure
            if not isinstance(group, dict) or name in group:
                raise GeonmssError(f"--measure has {label!r} twice. Rename one of them.")
            parts = [part.strip() for part in kind.split("|" if "|" in kind else ",")]
            group[name] = parts if len(parts) > 1 else kind or None
    return measure


def measure_words(measure: Mapping[str, Any], repeat: str = "") -> list[str]:
    """The words that `measure_from_words` reads as this `measure`."""
    words = []
    for name, kind in measure.items():
        if isinstance(kind, Mapping):
            words += measure_words(kind, name)
            continue
        if isinstance(kind, list):
            kind = ("|" if any("," in one for one in kind) else ",").join(kind)
        label = f"{repeat}:{name}" if repeat or ":" in name else name
        words.append(f"{label}={kind or ''}" if kind or "," in label else label)
    return words
