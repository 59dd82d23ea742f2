"""How hot loops are compiled: on first use, cached on disk, and free of the GIL.

A kernel's docstring gives its arrays' shapes, for N units in d dimensions, n clusters and K slices
to a stack. It writes only to the arrays that it says it does.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileNotice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    told = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("geonmss.") and not self.told:
            self.told = True
            logging.getLogger("geonmss").warning(
                "geonmss is compiling the routines that this job needs. Later runs skip this."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


class _OptionalCache(FunctionCache):
    """A full disk, or a file that was cut short, costs a compilation and not the job."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a loop with numba. Division by zero follows NumPy, which lets loops vectorise."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = njit(**options)(function)
    with suppress(RuntimeError):  # Neither the package nor the user's cache folder can be written.
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)
