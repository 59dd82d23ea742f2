"""The hidden folders in which new files are written, and clearing those of a killed job."""

import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from geonmss.errors import listed, warn

_NAME = re.compile(r"\.geonmss-[0-9a-f]{12}")
# A folder that holds nothing yet may be one whose job is about to lock it.
_SECONDS_TO_LOCK = 60


class Scratch:
    """A new folder in `parent`. Its job holds a lock, which the system frees if the job dies."""

    def __init__(self, parent: Path) -> None:
        _clear_abandoned(parent)
        # Not mkdtemp: on Windows its owner-only permissions would follow the files out.
        self._root, self._count = parent / f".geonmss-{secrets.token_hex(6)}", 0
        self._root.mkdir()
        try:
            self._lock = (self._root / "lock").open("wb", buffering=0)
        except OSError:
            self._root.rmdir()
            raise
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # Some network drives have no locks.
                fcntl.flock(self._lock, fcntl.LOCK_EX)

    def new_folder(self) -> Path:
        self._count += 1
        (folder := self._root / str(self._count)).mkdir()
        return folder

    def note_swap(self, targets: Iterable[Path]) -> None:
        """Tell the next job which files to warn of, should this one die while it swaps them."""
        self._lock.write("\n".join(path.name for path in targets).encode(errors="replace"))

    def remove(self) -> None:
        with suppress(OSError):
            self._lock.truncate(0)
        self._lock.close()
        shutil.rmtree(self._root, ignore_errors=True)


def _clear_abandoned(parent: Path) -> None:
    for folder in parent.glob(".geonmss-*"):
        with suppress(OSError):  # Its job is still running.
            if _NAME.fullmatch(folder.name) and not folder.is_symlink():
                _clear(folder)


def _clear(folder: Path) -> None:
    lock, swapped = folder / "lock", []
    is_unused = all(part == lock for part in folder.iterdir())
    if is_unused and time.time() - folder.stat().st_mtime < _SECONDS_TO_LOCK:
        return
    if lock.exists():
        with lock.open("r+b") as file:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            swapped = file.read().decode(errors="replace").splitlines()
        lock.unlink()  # Windows refuses this while the job has it open.
    shutil.rmtree(folder, ignore_errors=True)
    if swapped:
        warn(
            f"An earlier job was killed while it replaced {listed(swapped)}, so these may be of "
            "different runs. Write them again, unless this job does."
        )


def copy_aside(old: Path, copy: Path) -> Path:
    """Give a file that is about to be replaced a second name."""
    # On Windows, a link to a file that is open cannot be deleted again.
    if sys.platform != "win32":
        with suppress(OSError):  # Memory sticks and many network drives have no links.
            os.link(old, copy)
            return copy
    shutil.copyfile(old, copy)
    with suppress(OSError):
        shutil.copystat(old, copy)
    inherit_permissions(old, copy)
    return copy


def inherit_permissions(old: Path, new: Path) -> None:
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


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder.
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
