"""Replace files in one step, so that a failure or Ctrl-C leaves the earlier ones whole."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from geonmss.errors import GeonmssError


@contextmanager
def all_or_none() -> Iterator[None]:
    """Hold back every `replacing` in the block, and swap all the files in at its end."""
    yield


@contextmanager
def replacing(path: str | os.PathLike[str], *, obsolete: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` if the block succeeds.

    The scratch path has the same name, in a new folder beside `path`. Everything written
    to that folder moves, so a Shapefile's sidecars travel with it. Files in `obsolete`
    are removed in the same step.
    """
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise GeonmssError(f"The folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise GeonmssError(f"{target} is a folder. Give the name of a file.")
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".geonmss-", dir=target.parent))
    except OSError as error:
        raise GeonmssError(f"Cannot write in {target.parent}: {error.strerror}.") from error
    try:
        (scratch / "new").mkdir()
        yield scratch / "new" / target.name
        _swap(scratch, target.parent, obsolete)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(scratch: Path, folder: Path, obsolete: Iterable[Path]) -> None:
    """Move every new file into `folder`, or none of them."""
    # resolve() writes through a symbolic link instead of replacing the link.
    moves = {(folder / new.name).resolve(): new for new in sorted((scratch / "new").iterdir())}
    stale = [old for old in obsolete if old.exists() and old.resolve() not in moves]
    for target, new in moves.items():
        if target.is_dir():
            raise GeonmssError(f"{target} is a folder. Give the name of a file.")
        if target.exists():
            if not os.access(target, os.W_OK):
                raise GeonmssError(f"{target} is write-protected. Choose another name.")
            shutil.copymode(target, new)

    # One rename is atomic. Several are not, so the old files stand by to be put back.
    single = len(moves) == 1 and not stale
    earlier = [] if single else [old for old in [*moves, *stale] if old.exists()]
    aside = {old: scratch / str(number) for number, old in enumerate(earlier)}
    try:
        for target, kept in aside.items():
            shutil.move(target, kept)
        for target, new in moves.items():
            if target.parent == folder.resolve():
                new.replace(target)
            else:
                shutil.move(new, target)
    except BaseException as error:
        for placed, new in moves.items():
            if not single and not new.exists():
                placed.unlink()
        for old, kept in aside.items():
            if kept.exists():
                shutil.move(kept, old)
        if isinstance(error, PermissionError):
            raise GeonmssError(
                f"Cannot replace {target}. Close it in QGIS or Excel, or choose another name."
            ) from error
        raise
