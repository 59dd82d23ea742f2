"""The `geonmss` command: finds the subcommand, and reports errors and warnings in a line."""

import atexit
import gc
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

import click

from geonmss import __version__
from geonmss.cli.options import with_flags
from geonmss.errors import GeonmssError, collecting_notes

COMMANDS = (
    *("plan", "frame", "sample", "draw", "add", "schedule", "map", "spread", "check"),
    *("estimate", "accuracy", "change", "report", "qgis", "compare", "study"),
)


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # Redirected output on Windows has a code page, which may lack ² or a user's letters.
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        # Imports make most of a command's objects, and looking through them for garbage, as they
        # come and again at the exit, took a sixth of a small job.
        gc.set_threshold(2_000_000)
        atexit.register(gc.freeze)
        # A GeoPackage is written aside and flushed once, so GDAL need not wait for each layer.
        os.environ.setdefault("OGR_SQLITE_SYNCHRONOUS", "OFF")
        # On Windows click would take [1], ~ and % in a name for a pattern, and find another file.
        kwargs["windows_expand_args"] = False
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"geonmss.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        shown: set[str] = set()

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if (text := _one_line(with_flags(str(message)))) not in shown:
                shown.add(text)
                click.echo(f"Warning: {text}", err=True)

        with warnings.catch_warnings(), _stopping_at_once(), _printing_notes():
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except click.UsageError as error:
                path = (error.ctx or ctx).command_path
                brief = click.ClickException(f"{error.format_message()}\nSee '{path} --help'.")
                brief.exit_code = error.exit_code  # type: ignore[misc]
                raise brief from None
            except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
                raise
            except Exception as error:
                if os.environ.get("GEONMSS_TRACEBACK"):
                    raise
                raise click.ClickException(_explain(error)) from None


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=record.levelno >= logging.WARNING)


@contextmanager
def _printing_notes() -> Iterator[None]:
    """Show what the library logs, such as where a replaced file went, and its notes."""
    logger, handler = logging.getLogger("geonmss"), _Echo()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with collecting_notes() as notes:
            yield
        for text in notes:
            click.echo(f"Note: {with_flags(text)}", err=True)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _stopping_at_once() -> Iterator[None]:
    """Make Ctrl-C end the command. A search would catch it, and its half-made design be saved."""

    def stop(number: int, _: object) -> None:
        click.echo("\nStopped.", err=True)
        sys.exit(128 + number)

    with ExitStack() as restore:
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(ValueError):  # Only the main thread has signals.
                restore.callback(signal.signal, number, signal.signal(number, stop))
        yield


def _one_line(message: object) -> str:
    return " ".join(str(message).split())


def _lacks_a_dll(error: BaseException | None) -> bool:
    """Libraries wrap Windows' own message in errors of their own."""
    if error is None:
        return False
    is_loading = isinstance(error, ImportError | OSError)
    signs = ("DLL load failed", "llvmlite.dll", "or one of its dependencies")
    is_missing = is_loading and any(sign in str(error) for sign in signs)
    return is_missing or _lacks_a_dll(error.__cause__ or error.__context__)


def _explain(error: Exception) -> str:
    if _lacks_a_dll(error):
        return (
            "A compiled library could not be loaded. Install the Microsoft Visual C++ "
            "Redistributable (x64), from https://aka.ms/vs/17/release/vc_redist.x64.exe, and run "
            "this again."
        )
    if isinstance(error, GeonmssError | OSError):
        return _one_line(with_flags(str(error)))
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer candidates (a wider --spacing), sites or draws."
    return (
        f"geonmss failed unexpectedly ({type(error).__name__}: {_one_line(error)}).\n"
        "Set GEONMSS_TRACEBACK=1 and run it again to see where."
    )


@click.group(
    cls=_Commands, name="geonmss", context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__)
def main() -> None:
    """Tell a survey where to go: evenly spread sites with exact inclusion probabilities.

    \b
    Start with:
      geonmss sample LAYER -n 30 -o survey.gpkg --map survey.html
    """
