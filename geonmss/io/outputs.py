"""Check a job's outputs before any work is done."""

import os
from collections.abc import Iterable
from pathlib import Path

from geonmss.errors import GeonmssError, option
from geonmss.io.atomic import expect_new
from geonmss.io.formats import FilePath
from geonmss.io.swap import require_replaceable


def check_outputs(
    outputs: Iterable[FilePath | None],
    *,
    folders: Iterable[FilePath | None] = (),
    inputs: Iterable[object] = (),
    overwrite: bool,
) -> None:
    """Stop if an output cannot or may not be written. Inputs that are not paths are passed over.

    A filled-in sheet cannot be made again, so not even `overwrite` may replace an input.
    `folders` are outputs too, and may exist if they are empty.
    """
    sources, seen = list(inputs), set()
    named = [(path, False) for path in outputs] + [(path, True) for path in folders]
    for path, is_folder in ((Path(p).expanduser(), kind) for p, kind in named if p is not None):
        if any(same_file(path, source) for source in sources):
            raise GeonmssError(f"{path} is the input. Give the output another name.")
        if (place := os.path.normcase(path.resolve())) in seen:
            raise GeonmssError(f"Two outputs are both called {path}. Give each its own name.")
        seen.add(place)
        if not is_folder:
            require_replaceable(path)
        elif path.is_file():
            raise GeonmssError(f"{path} is a file. Give the name of a folder.")
        is_taken = any(path.iterdir()) if path.is_dir() else path.exists()
        if is_taken and not overwrite:
            raise GeonmssError(
                f"{path} exists. Choose another name, or add {option('overwrite', True)}."
            )
        if not path.parent.is_dir():
            raise GeonmssError(f"The folder {path.parent} does not exist. Create it first.")
        if not os.access(path.parent, os.W_OK):
            raise GeonmssError(f"The folder {path.parent} is read-only. Choose another.")
        expect_new(path, not overwrite)


def same_file(path: Path, other: object) -> bool:
    """Whether `other` is a path to the same file: through a link, or in another letter case."""
    try:
        return isinstance(other, str | os.PathLike) and path.samefile(Path(other).expanduser())
    except (OSError, ValueError):
        return False
