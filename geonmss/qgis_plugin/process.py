"""Run another program clear of QGIS's libraries, read it line by line, and end it on Cancel."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from queue import Empty, Queue
from threading import Thread
from typing import IO, NamedTuple

from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingFeedback

CANCELLED = "Cancelled."

# These would point a program at QGIS's own Python, GDAL, PROJ or Qt, or pip at another folder.
_QGIS_VARIABLES = re.compile(
    r"PYTHON|__PYVENV|PROJ_|GDAL_|OGR_|CPL_|GEOTIFF_|QT_|QGIS_|OSGEO4W_|DYLD_|LD_LIBRARY_PATH"
    r"|PIP_(TARGET|PREFIX|ROOT)$"
)
_CERTIFICATES = ("SSL_CERT_DIR", "SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE")
_PROTOCOL = {
    "GEONMSS_PROGRESS": "lines",
    "PYTHONIOENCODING": "utf-8",
    "PYTHONUNBUFFERED": "1",
    "PYTHONSAFEPATH": "1",  # A folder called geonmss where QGIS started is not the package.
    "MPLBACKEND": "agg",
}
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class Program(NamedTuple):
    """The words that start a program, and the variables that it needs."""

    words: list[str]
    variables: dict[str, str] = {}
    # A folder of QGIS's that the program's own libraries are in, on Windows.
    libraries: str | None = None


def in_flatpak() -> bool:
    return Path("/.flatpak-info").exists()


def on_host(program: Program) -> Program:
    """A program that was installed outside QGIS, and so outside a Flatpak's sandbox."""
    if not in_flatpak():
        return program
    passed = [f"--env={name}={value}" for name, value in {**program.variables, **_PROTOCOL}.items()]
    return Program(["flatpak-spawn", "--host", "--watch-bus", *passed, *program.words])


def start(program: Program, arguments: list[str]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [*program.words, *arguments],
        env={**_inherited(program), **program.variables, **_PROTOCOL},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        creationflags=_NO_WINDOW,
        start_new_session=sys.platform != "win32",  # Cancel then reaches what it starts, too.
    )


def lines(
    process: subprocess.Popen[bytes],
    feedback: QgsProcessingFeedback,
    while_waiting: Callable[[], None] = lambda: None,
) -> Iterator[tuple[bool, str]]:
    """Each line as it comes, after whether it is from standard error, until the process ends."""
    queue: Queue[tuple[bool, str] | None] = Queue()

    def read(pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                queue.put((pipe is process.stderr, line.decode("utf-8", "replace").rstrip("\r\n")))
        queue.put(None)

    for pipe in (process.stdout, process.stderr):
        Thread(target=read, args=(pipe,), daemon=True).start()
    open_pipes = 2
    try:
        while open_pipes and not feedback.isCanceled():
            try:
                line = queue.get(timeout=0.1)
            except Empty:
                while_waiting()
                # Batch mode runs in the window's thread, where this lets Cancel be pressed.
                QgsApplication.processEvents()
                continue
            if line is None:
                open_pipes -= 1
            else:
                yield line
    finally:
        if open_pipes:
            _stop(process)
    if process.wait() and feedback.isCanceled():
        raise QgsProcessingException(CANCELLED)


def _inherited(program: Program) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not _QGIS_VARIABLES.match(name)}
    if sys.platform == "win32":
        # Windows looks for libraries along PATH, where QGIS puts its own and conda expects its.
        home = Path(program.words[0]).parent
        home = home.parent if home.name.lower() == "scripts" else home
        own = Path(os.environ.get("OSGEO4W_ROOT") or QgsApplication.prefixPath())
        folders = map(Path, filter(None, kept.get("PATH", "").split(os.pathsep)))
        others = [folder for folder in folders if own not in (folder, *folder.parents)]
        path = [home, home / "Library" / "bin", *others, program.libraries]
        kept["PATH"] = os.pathsep.join(map(str, filter(None, path)))
        for name in _CERTIFICATES:
            if own in Path(kept.get(name, "")).parents:
                del kept[name]
    return kept


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Ctrl-C lets a program clear its scratch files. Windows cannot send it without a console."""
    if sys.platform == "win32":
        taskkill = Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", "taskkill.exe")
        with suppress(OSError):
            words = [str(taskkill), "/T", "/F", "/PID", str(process.pid)]
            subprocess.run(words, capture_output=True, creationflags=_NO_WINDOW)
        process.kill()
    else:
        with suppress(OSError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGINT)
            process.wait(timeout=2)
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
