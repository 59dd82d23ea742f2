"""Names of columns, as people type them in a list."""

from collections.abc import Container, Iterable


def column_names(given: str | Iterable[str] | None, columns: Container[str]) -> list[str]:
    """One name, several, or several with commas between. A column's own name may hold a comma."""
    return [
        name
        for text in ([given] if isinstance(given, str) else given or ())
        for name in ([text] if text in columns else map(str.strip, text.split(",")))
    ]
