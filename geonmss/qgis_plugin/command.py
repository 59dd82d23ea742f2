"""Find the `geonmss` command, run it clear of QGIS's libraries, and pass on what it says."""

from __future__ import annotations

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from queue import Empty, Queue
from threading import Thread
from typing import IO

from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingFeedback, QgsSettings

SETTING = "GEONMSS_COMMAND"
SETTING_LABEL = "The geonmss command (blank: the one that installed this plugin)"
CANCELLED = "Cancelled."

# These would point the command at QGIS's own Python, GDAL, PROJ or Qt.
_QGIS_VARIABLES = re.compile(
    r"PYTHON|__PYVENV|PROJ_|GDAL_|OGR_|CPL_|GEOTIFF_|QT_|QGIS_|OSGEO4W_|DYLD_|LD_LIBRARY_PATH"
)
_PROTOCOL = {
    "GEONMSS_PROGRESS": "lines",
    "PYTHONIOENCODING": "utf-8",
    "PYTHONUNBUFFERED": "1",
    "PYTHONSAFEPATH": "1",  # A folder called geonmss where QGIS started is not the package.
    "MPLBACKEND": "agg",
}
_PROGRESS = re.compile(r"Progress: (\d+) (.*)")
_REMEDY = (
    "Run 'geonmss qgis install' again, or name the command in "
    "Settings > Options > Processing > Providers > geonmss."
)


def run(
    arguments: list[str], feedback: QgsProcessingFeedback, reworded: Callable[[str], str]
) -> None:
    """Run the command to its end, or raise its refusal. `reworded` puts labels for flags."""
    typed = [f'"{word}"' if re.search(r"[^\w=:./\\%-]", word) else word for word in arguments]
    feedback.pushCommandInfo(" ".join(["geonmss", *typed]))
    process = _start(arguments)
    step = refusal = last = ""
    for is_message, line in _lines(process, feedback):
        if not is_message:
            line = reworded(line) if line.startswith("Frame: ") else _keeping_columns(line)
            feedback.pushConsoleInfo(line)
        elif progress := _PROGRESS.fullmatch(line):
            if progress[2] != step:
                step = progress[2]
                feedback.setProgressText(step)
            feedback.setProgress(int(progress[1]))
        elif line.startswith("Warning: "):
            feedback.pushWarning(reworded(line))
        elif line.startswith("Error: "):
            refusal = line.partition(" ")[2]
        elif line.strip() and not refusal:
            feedback.pushConsoleInfo(last := line)
    if process.wait() and feedback.isCanceled():
        raise QgsProcessingException(CANCELLED)
    if refusal:
        raise QgsProcessingException(reworded(refusal))
    if process.returncode:
        cause = last or "It may have run out of memory."
        remedy = f" {_REMEDY}" if "No module named" in cause else ""
        raise QgsProcessingException(
            f"geonmss stopped with code {process.returncode}. {cause.rstrip('.')}.{remedy}"
        )


def _located() -> tuple[list[str], dict[str, str]]:
    """The program, and the variables that it had when it installed the plugin."""
    chosen = QgsSettings().value(f"Processing/Configuration/{SETTING}", "", type=str).strip(' "')
    if chosen:
        is_python = Path(chosen).name.lower().startswith("python")
        return [chosen, "-m", "geonmss"] if is_python else [chosen], {}
    record = Path(__file__).with_name("command.json")
    if record.exists():
        saved = json.loads(record.read_text(encoding="utf-8"))
        if _in_flatpak() or Path(saved["command"][0]).exists():
            return saved["command"], saved["environment"]
    if found := shutil.which("geonmss"):
        return [found], {}
    raise QgsProcessingException(f"The geonmss command was not found. {_REMEDY}")


def _in_flatpak() -> bool:
    return Path("/.flatpak-info").exists()


def _environment(program: str) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not _QGIS_VARIABLES.match(name)}
    if sys.platform == "win32":
        # Windows looks for libraries along PATH, where QGIS puts its own and conda expects its.
        home = Path(program).parent
        home = home.parent if home.name.lower() == "scripts" else home
        own = Path(os.environ.get("OSGEO4W_ROOT") or QgsApplication.prefixPath())
        folders = map(Path, filter(None, kept.get("PATH", "").split(os.pathsep)))
        others = [folder for folder in folders if own not in (folder, *folder.parents)]
        kept["PATH"] = os.pathsep.join(map(str, [home, home / "Library" / "bin", *others]))
    return kept


def _start(arguments: list[str]) -> subprocess.Popen[bytes]:
    program, variables = _located()
    variables = {**variables, **_PROTOCOL}
    if _in_flatpak():
        passed = [f"--env={name}={value}" for name, value in variables.items()]
        program, variables = ["flatpak-spawn", "--host", "--watch-bus", *passed, *program], {}
    try:
        return subprocess.Popen(
            [*program, *arguments],
            env={**_environment(program[0]), **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise QgsProcessingException(
            f"Cannot run {program[0]}: {error.strerror}. {_REMEDY}"
        ) from None


def _lines(
    process: subprocess.Popen[bytes], feedback: QgsProcessingFeedback
) -> Iterator[tuple[bool, str]]:
    """Each line as it comes, after whether it is from standard error. Cancel ends the process."""
    lines: Queue[tuple[bool, str] | None] = Queue()

    def read(pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                lines.put((pipe is process.stderr, line.decode("utf-8", "replace").rstrip("\r\n")))
        lines.put(None)

    for pipe in (process.stdout, process.stderr):
        Thread(target=read, args=(pipe,), daemon=True).start()
    open_pipes = 2
    while open_pipes:
        if feedback.isCanceled():
            _stop(process)
            return
        try:
            line = lines.get(timeout=0.1)
        except Empty:
            # Batch mode runs in the window's thread, where this lets Cancel be pressed.
            QgsApplication.processEvents()
            continue
        if line is None:
            open_pipes -= 1
        else:
            yield line


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Ctrl-C lets the command clear its scratch files. Windows cannot send it without a console."""
    process.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
    try:
        process.wait(timeout=2)
    except subprocess.TimeoutExpired:
        process.kill()


def _keeping_columns(line: str) -> str:
    """The dialog's log is HTML, which would close up the spaces that align a table."""
    if QgsApplication.platform() != "desktop" or "  " not in line:
        return line
    return line.replace(" ", "\N{NO-BREAK SPACE}")
