"""The way out for every file: a job's outputs are replaced together, and typed work is never lost.

An old file is dropped only if it is provably as geonmss wrote it (`fingerprints`). Any other is
kept under a new name (`swap`), so that a script which overwrites its own outputs still runs.
"""

import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from geonmss.errors import GeonmssError, listed
from geonmss.io.fingerprints import fingerprints
from geonmss.io.swap import Stage, State, WriteError, require_replaceable, state_of

_open_stage: ContextVar[Stage | None] = ContextVar("stage", default=None)
# The outputs that a job found free, and has no leave to overwrite.
_must_be_new: ContextVar[frozenset[Path]] = ContextVar("must_be_new", default=frozenset())


def expect_new(path: Path, is_new: bool) -> None:
    """Have the write refused if another job creates this file or folder first."""
    others = _must_be_new.get() - {path.resolve()}
    _must_be_new.set(others | {path.resolve()} if is_new else others)


@contextmanager
def all_or_none(is_given: bool = False) -> Iterator[Stage]:
    """Hold back every `replacing` in the block, and swap all the files in at its end.

    `is_given` says that the files are a script's own tables, and not what a job has made.
    """
    if (outer := _open_stage.get()) is not None:
        yield outer
        return
    token = _open_stage.set(stage := Stage(is_given))
    try:
        yield stage
        stage.swap()
    finally:
        _open_stage.reset(token)
        written = {place for target in stage.files for place in (target, *target.parents)}
        _must_be_new.set(_must_be_new.get() - written)
        for scratch in stage.scratches.values():
            scratch.remove()


@contextmanager
def replacing(
    path: str | os.PathLike[str],
    *,
    obsolete: Iterable[Path] = (),
    layers: Collection[str] | None = None,
) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` if the block succeeds.

    The scratch path has the same name, in a new folder beside `path`. Everything written
    to that folder moves, so a Shapefile's sidecars travel with it. Files in `obsolete`
    are removed in the same step. A block that carries the old file's content over names the
    `layers` or sheets that it replaces, which may be none.
    """
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise GeonmssError(f"The folder {target.parent} does not exist. Create it first.")
    require_replaceable(target)
    with all_or_none() as stage, _naming_the_cause(target):
        folder = stage.scratch_beside(target)
        # Looked at before the block reads it, so that an edit made meanwhile is noticed.
        before = _look_at(target.resolve(), layers, stage)
        yield folder / target.name
        for new in sorted(folder.iterdir()):
            # resolve() writes through a symbolic link.
            place = (target.parent / new.name).resolve()
            if new.name == target.name:
                stage.add(place, new, *before, layers)
            else:
                new = _on_disk_of(place, new, target.resolve(), stage)
                stage.add(place, new, *_look_at(place, None, stage), None)
        stage.obsolete += obsolete


@contextmanager
def replacing_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give an empty scratch folder, whose files go into the folder `path` if the block succeeds.

    Other files there stay, such as a crew's photographs. If one that would be replaced is not as
    geonmss wrote it, the job is refused: a renamed copy would be no part of its project.
    """
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise GeonmssError(f"The folder {target.parent} does not exist. Create it first.")
    if target.is_file():
        raise GeonmssError(f"{target} is a file. Give the name of a folder.")
    with all_or_none() as stage, _naming_the_cause(target):
        folder = stage.scratch_beside(target)
        token = _open_stage.set(None)  # What is written in the scratch folder lands at once.
        try:
            yield folder
        finally:
            _open_stage.reset(token)
        changed = []
        for new in sorted(filter(Path.is_file, folder.rglob("*"))):
            name = new.relative_to(folder)
            place = (target / name).resolve()
            if stage.add(place, new, *_look_at(place, None, stage), None).foreign:
                changed.append(name.as_posix())
        if changed:
            raise GeonmssError(
                f"In {target}, {listed(changed)} may have been filled in or edited, and that "
                "would be lost. Give the new folder another name."
            )


def _look_at(place: Path, layers: Collection[str] | None, stage: Stage) -> tuple[set[str], State]:
    """The fingerprints of what is to be replaced, and the file's state."""
    is_promised = not stage.is_given and not _must_be_new.get().isdisjoint({place, *place.parents})
    if is_promised or not place.is_file():
        return set(), None
    prints = fingerprints(place, layers)
    # A program that has a GeoPackage open would apply its journal to the new file, and ruin it.
    if Path(f"{place}-wal").exists():
        raise GeonmssError(
            f"{place.name} is open in another program. Close it in QGIS, or choose another name."
        )
    return prints, state_of(place)


def _on_disk_of(place: Path, new: Path, main: Path, stage: Stage) -> Path:
    """The new file, moved if a link leads its target away from the main one's folder."""
    if place.parent == main.parent:
        return new
    return Path(shutil.move(new, stage.scratch_beside(place) / new.name))


@contextmanager
def _naming_the_cause(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, GeonmssError):
            raise
        is_open = isinstance(error, PermissionError)
        remedy = "Close it in QGIS or Excel" if is_open else "Check the free space"
        raise WriteError(
            f"Cannot write {target}: {error.strerror or error}. {remedy}. No file was replaced."
        ) from error
