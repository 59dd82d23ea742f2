"""How hot loops are compiled: on first use, cached on disk, and free of the GIL.

A kernel's docstring gives its arrays' shapes, for N units in d dimensions, n clusters and K slices
to a stack. It writes only to the arrays that it says it does.
"""

import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


_PACKAGE = Path(__file__).parent.parent
# The modules whose kernels `precompile` makes.
_PRECOMPILED = ("geonmss.engine.anneal.", "geonmss.engine.indices.")


class _FirstRun(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache, and shares out the work."""

    told = False
    may_fork = False
    beside: subprocess.Popen | None = None

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not module.startswith("geonmss.") or self.told:
            return
        self.told = True
        logging.getLogger("geonmss").warning(
            "geonmss is compiling the routines that this job needs. Later runs skip this."
        )
        if self.may_fork and module.startswith("geonmss.engine.clustering."):
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            # Run from the folder that holds the package, not from the user's.
            line, home = [sys.executable, "-m", "geonmss.engine.precompile"], _PACKAGE.parent
            flags = getattr(subprocess, "CREATE_NO_WINDOW", 0)
            cache = config.CACHE_DIR and str(Path(config.CACHE_DIR).absolute())  # type: ignore[attr-defined]
            quiet["env"] = os.environ | {"NUMBA_CACHE_DIR": cache}
            with suppress(OSError):
                self.beside = subprocess.Popen(line, cwd=home, creationflags=flags, **quiet)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _first_run := _FirstRun())


@contextmanager
def compiling_on_two_cores() -> Iterator[None]:
    """If the block has to compile a design's kernels, a second process takes half of them."""
    _first_run.may_fork = config.NUMBA_NUM_THREADS > 1  # type: ignore[attr-defined]
    try:
        yield
    finally:
        _first_run.may_fork = False
        if _first_run.beside is not None:
            _first_run.beside.kill()
            _first_run.beside.wait()


class _OptionalCache(FunctionCache):
    """A full disk, or a file that was cut short, costs a compilation and not the job."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if _first_run.beside is not None and self._py_func.__module__.startswith(_PRECOMPILED):
            _first_run.beside.wait()
        try:
            # Numba's own method first imports its whole compiler, which a cached loop never uses.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except (OSError, EOFError, UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)


def inner_kernel(function: Function) -> Function:
    """A loop that only kernels call. It compiles sooner, having no way in from Python."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def kernel(function: Function) -> Function:
    """Compile a loop with numba. Division by zero follows NumPy, which lets loops vectorise."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = njit(**options)(function)
    with suppress(RuntimeError):  # Neither the package nor the user's cache folder can be written.
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)
