"""Put a job's new files in place, all or none, and keep any old one that may hold typed work."""

import glob
import os
from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from geonmss.errors import GeonmssError, listed, warn
from geonmss.io.fingerprints import fingerprints, remember, unknown
from geonmss.io.scratch import Scratch, copy_aside, inherit_permissions, sync_folder

State = tuple[int, int, int] | None


class WriteError(GeonmssError, OSError):
    """A refusal that comes from the disk, which a caller may catch as either."""


def state_of(path: Path) -> State:
    """Something that changes whenever the file does, or None if there is no file."""
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


def require_replaceable(target: Path) -> None:
    if target.is_dir():
        raise GeonmssError(f"{target} is a folder. Give the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise GeonmssError(f"{target} is write-protected. Choose another name.")


@dataclass(frozen=True)
class Replacement:
    """A new file, and what its target was like when the job looked.

    `foreign` holds the fingerprints of what would be lost and is not as geonmss wrote it.
    """

    new: Path
    prints: set[str]
    state: State
    foreign: set[str]
    layers: Collection[str] | None


@dataclass
class Stage:
    """The new files that wait to be swapped in, each under its target."""

    is_given: bool = False
    files: dict[Path, Replacement] = field(default_factory=dict)
    obsolete: list[Path] = field(default_factory=list)
    scratches: dict[Path, Scratch] = field(default_factory=dict)

    def scratch_beside(self, target: Path) -> Path:
        """An empty folder on the target's own disk, from which a file can be renamed."""
        parent = next(folder for folder in target.resolve().parents if folder.exists())
        try:
            if parent not in self.scratches:
                self.scratches[parent] = Scratch(parent)
            return self.scratches[parent].new_folder()
        except OSError as error:
            raise WriteError(f"Cannot write in {parent}: {error.strerror}.") from error

    def add(
        self, target: Path, new: Path, old: set[str], state: State, layers: Collection[str] | None
    ) -> Replacement:
        """`old` holds the target's fingerprints, as it was in that `state`."""
        if target in self.files:
            raise GeonmssError(f"Two outputs are both called {target.name}. Rename one.")
        # Windows flushes only a file that is open for writing.
        with new.open("r+b") as file:
            os.fsync(file.fileno())
        prints = fingerprints(new, layers)
        self.files[target] = Replacement(
            new, prints, state, unknown(old - prints, self.is_given), layers
        )
        return self.files[target]

    def swap(self) -> None:
        """Rename every new file over its target, or none. No path is ever without its file."""
        stale = [old for old in self.obsolete if old.exists() and old.resolve() not in self.files]
        targets = [*self.files, *stale]
        # Listed first, so that a job killed in the swap leaves no file of its own unknown.
        remember((each for file in self.files.values() for each in file.prints), self.is_given)
        with ExitStack() as undo:
            try:
                for target in targets:
                    self._claim(target, undo)
                old = [t for t in targets if t in stale or self.files[t].state is not None]
                notice = self._keep(old, undo)
                spares = {}
                if len(targets) > 1 or notice:
                    for target in old:
                        spare = self.scratch_beside(target) / target.name
                        spares[target] = copy_aside(target, spare)
                    next(iter(self.scratches.values())).note_swap(targets)
                for target in targets:
                    new = self.files[target].new if target in self.files else None
                    if target in spares:
                        undo.callback(_put_back, target, spares[target], new or target)
                    if new is None:
                        target.unlink()
                    else:
                        new.replace(target)
            except OSError as error:
                is_open = isinstance(error, PermissionError)
                cause = "Close it in QGIS or Excel" if is_open else f"{error.strerror}. Mend that"
                raise WriteError(
                    f"Cannot replace {target}. {cause}, or choose another name. "
                    "No file was replaced."
                ) from error
            undo.pop_all()
        for folder in {target.parent for target in targets}:
            sync_folder(folder)
        if notice:
            warn(notice)

    def _claim(self, target: Path, undo: ExitStack) -> None:
        """Refuse a target that has changed since the job looked. A new one is created, empty."""
        require_replaceable(target)
        if (file := self.files.get(target)) is None:
            return
        if file.state is None:
            for folder in reversed([folder for folder in target.parents if not folder.exists()]):
                folder.mkdir()
                undo.callback(_remove, folder)
            with suppress(FileExistsError):
                target.touch(exist_ok=False)  # Of two jobs, only one can.
                undo.callback(_remove, target)
                return
        if file.state is None or state_of(target) != file.state:
            raise GeonmssError(
                f"Another program wrote {target} while this job ran. No file was replaced. "
                "Give the output another name."
            )
        inherit_permissions(target, file.new)

    def _keep(self, old: list[Path], undo: ExitStack) -> str | None:
        """Copy the old files if any may hold typed work, and say so.

        All are kept, since a sheet is of little use without its survey, or a .dbf without its .shp.
        """
        foreign = {target: file for target, file in self.files.items() if file.foreign}
        if not foreign:
            return None
        kept = [_kept_before(target, file) for target, file in foreign.items()]
        if None in kept:
            copies = _unused_names(old)
            for target, copy in copies.items():
                undo.callback(_remove, copy)
                copy_aside(target, copy)
            kept = [copies[target] for target in (*foreign, *sorted(set(old) - set(foreign)))]
        return (
            f"{listed([target.name for target in foreign])} may have held work that geonmss did "
            f"not write. What was replaced is kept in the same folder as "
            f"{listed([copy.name for copy in kept if copy], max(5, len(foreign)))}."
        )


def _unused_names(old: list[Path]) -> dict[Path, Path]:
    """One prefix for all, so that a Shapefile's parts and a survey's layers still open together."""
    names = ({path: path.with_name(f"kept{k}_{path.name}") for path in old} for k in count(1))
    return next(copies for copies in names if not any(map(os.path.lexists, copies.values())))


def _kept_before(target: Path, file: Replacement) -> Path | None:
    """A copy that holds the same work, as where a script edits its own output on every run."""
    for copy in target.parent.glob(f"kept[0-9]*_{glob.escape(target.name)}"):
        is_copy = copy.is_file() and copy.name.partition("_")[2] == target.name
        if is_copy and file.foreign <= fingerprints(copy, file.layers):
            return copy
    return None


def _put_back(target: Path, spare: Path, moved: Path) -> None:
    """Undo a step of the swap, if it was taken: then the file that it `moved` is gone."""
    if not moved.exists():
        try:
            spare.replace(target)
        except OSError:
            copy = spare.rename(_unused_names([target])[target])
            warn(f"The earlier {target.name} could not be put back. It is kept as {copy}.")


def _remove(path: Path) -> None:
    with suppress(OSError):
        (path.rmdir if path.is_dir() else path.unlink)()
