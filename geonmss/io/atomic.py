"""Replace files together, so that a failure or Ctrl-C leaves all the earlier ones whole."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from geonmss.errors import GeonmssError, warn


class WriteError(GeonmssError, OSError):
    """A refusal that comes from the disk, which a caller may catch as either."""


@dataclass
class _Stage:
    """The new files that wait to be swapped in, each under its target, and the folders they use."""

    new: dict[Path, Path] = field(default_factory=dict)
    obsolete: list[Path] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)

    def scratch_beside(self, target: Path) -> Path:
        # Not mkdtemp: on Windows its owner-only permissions would follow the files out.
        folder = target.parent / f".geonmss-{secrets.token_hex(6)}"
        try:
            folder.mkdir()
        except OSError as error:
            raise WriteError(f"Cannot write in {target.parent}: {error.strerror}.") from error
        self.folders.append(folder)
        return folder


_open_stage: ContextVar[_Stage | None] = ContextVar("stage", default=None)


@contextmanager
def all_or_none() -> Iterator[_Stage]:
    """Hold back every `replacing` in the block, and swap all the files in at its end."""
    if (outer := _open_stage.get()) is not None:
        yield outer
        return
    token = _open_stage.set(stage := _Stage())
    try:
        yield stage
        _swap(stage)
    finally:
        _open_stage.reset(token)
        for folder in stage.folders:
            shutil.rmtree(folder, ignore_errors=True)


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
    _require_replaceable(target)
    with all_or_none() as stage:
        folder = stage.scratch_beside(target)
        try:
            yield folder / target.name
            for new in sorted(folder.iterdir()):
                # resolve() writes through a symbolic link, and a rename stays on one disk.
                place = (target.parent / new.name).resolve()
                if place in stage.new:
                    raise GeonmssError(f"Two outputs are both called {place.name}. Rename one.")
                if place.parent != target.parent.resolve():
                    new = Path(shutil.move(new, stage.scratch_beside(place) / new.name))
                # Windows flushes only a file that is open for writing.
                with new.open("r+b") as file:
                    os.fsync(file.fileno())
                stage.new[place] = new
        except OSError as error:
            if isinstance(error, GeonmssError):
                raise
            raise WriteError(
                f"Cannot write {target}: {error.strerror or error}. Check the free space. "
                "No file was replaced."
            ) from error
        stage.obsolete += obsolete


def _require_replaceable(target: Path) -> None:
    if target.is_dir():
        raise GeonmssError(f"{target} is a folder. Give the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise GeonmssError(f"{target} is write-protected. Choose another name.")


def _swap(stage: _Stage) -> None:
    """Rename every new file over its target, or none. No path is ever without its file."""
    stale = [old for old in stage.obsolete if old.exists() and old.resolve() not in stage.new]
    targets = [*stage.new, *stale]
    spares: dict[Path, Path] = {}
    begun = []
    try:
        for target in targets:
            _require_replaceable(target)
            if target.exists() and target in stage.new:
                _inherit_permissions(target, stage.new[target])
            if target.exists() and len(targets) > 1:
                spares[target] = _spare_copy(target, stage.scratch_beside(target))
        for target in targets:
            begun.append(target)
            if target in stage.new:
                stage.new[target].replace(target)
            else:
                target.unlink()
    except BaseException as error:
        for placed in begun if len(targets) > 1 else ():
            if not stage.new.get(placed, placed).exists():
                _put_back(placed, spares.get(placed), stage)
        if isinstance(error, OSError) and not isinstance(error, GeonmssError):
            is_open = isinstance(error, PermissionError)
            cause = "Close it in QGIS or Excel" if is_open else f"{error.strerror}. Mend that"
            raise WriteError(
                f"Cannot replace {target}. {cause}, or choose another name. No file was replaced."
            ) from error
        raise
    for folder in {target.parent for target in targets}:
        _sync_folder(folder)


def _put_back(placed: Path, spare: Path | None, stage: _Stage) -> None:
    try:
        if spare is None:
            placed.unlink()
        else:
            spare.replace(placed)
    except OSError:
        if spare is not None:
            stage.folders.remove(spare.parent)
            warn(f"The earlier {placed.name} could not be put back. It is kept as {spare}.")


def _spare_copy(old: Path, folder: Path) -> Path:
    spare = folder / old.name
    try:
        os.link(old, spare)
    except OSError:  # Memory sticks and many network drives have no links.
        shutil.copy2(old, spare)
        _inherit_permissions(old, spare)
    return spare


def _inherit_permissions(old: Path, new: Path) -> None:
    """As far as this user and this disk allow. On Windows a new file takes its folder's."""
    before = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copymode(old, new)
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.setxattr(new, access := "system.posix_acl_access", os.getxattr(old, access))


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder.
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
