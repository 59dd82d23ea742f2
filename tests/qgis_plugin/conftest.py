"""A QGIS profile with the plugin in it, under a path with spaces and accents.

With GEONMSS_QGIS_COMMAND, the path of an installed `geonmss`, the slow tests run too, on that
command, and a missing QGIS is a failure. That is how `.ci/run` calls them.
QGIS is slow to start, so each test here runs many cases in one QGIS, and shares nothing.
"""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import pytest

collect_ignore = ["inside"]  # Those run in QGIS's Python.

ROOT = Path(__file__).parents[2]
INSTALLED = os.environ.get("GEONMSS_QGIS_COMMAND")
slow = pytest.mark.skipif(
    not INSTALLED, reason="Slow. Set GEONMSS_QGIS_COMMAND to a geonmss command, as .ci/run does."
)


@dataclass
class Desk:
    """A folder of layers, and the programs that a user has."""

    folder: Path
    programs: Path
    environment: dict[str, str]

    @property
    def profile(self):
        return self.folder.parent / ".local/share/QGIS/QGIS3/profiles/default"

    def _run(self, *words, **variables):
        return subprocess.run(
            list(map(str, words)),
            cwd=self.folder,
            env=self.environment | variables,
            capture_output=True,
            encoding="utf-8",
        )

    def geonmss(self, *words):
        if INSTALLED:
            done = self._run(INSTALLED, *words)
        else:
            done = self._run(sys.executable, "-m", "geonmss", *words, PYTHONPATH=str(ROOT))
        assert done.returncode == 0, done.stderr
        return done

    def process(self, algorithm, **given):
        """Debian's wrapper script passes a flag that the program rejects, so this calls .bin."""
        values = [
            f"--{name}={value}"
            for name, several in given.items()
            for value in (several if isinstance(several, list) else [several])
        ]
        # As on Windows, where QGIS points these at its own copies.
        own = {"PYTHONHOME": str(self.programs.parent), "PROJ_LIB": "/usr/share/proj"}
        return self._run("qgis_process.bin", "run", f"geonmss:{algorithm}", *values, **own)

    def install_zip(self):
        """What Install from ZIP does."""
        self.geonmss("qgis", "install", "--zip")
        shutil.unpack_archive(self.folder / "geonmss_qgis.zip", self.profile / "python/plugins")
        (self.profile / "QGIS").mkdir()
        (self.profile / "QGIS/QGIS3.ini").write_text("[PythonPlugins]\ngeonmss_qgis=true\n")

    def inside(self, script):
        """Run one of the scripts in `inside/`, in QGIS's own Python."""
        done = self._run(self.programs / "python3", Path(__file__).parent / "inside" / script)
        assert done.returncode == 0, done.stderr
        return done.stdout


@pytest.fixture
def empty_desk(tmp_path_factory):
    """A user who has QGIS, with no profile and no geonmss on the path."""
    if (program := shutil.which("qgis_process.bin")) is None:
        (pytest.fail if INSTALLED else pytest.skip)(
            "QGIS is not installed, so the plugin is not run. Install qgis and python3-qgis."
        )
    home, programs = tmp_path_factory.mktemp("Zoë Ångström "), Path(program).resolve().parent
    folder = shutil.copytree(ROOT / "sample_layers", home / "relevés d'été, 2")
    (home / "run").mkdir(mode=0o700)
    environment = {
        "HOME": str(home),
        "PATH": str(programs),
        "LANG": "C.UTF-8",
        "QT_QPA_PLATFORM": "offscreen",
        "XDG_RUNTIME_DIR": str(home / "run"),
        "MPLCONFIGDIR": matplotlib.get_cachedir(),  # Listing the fonts again takes seconds.
    }
    return Desk(folder, programs, environment)


@pytest.fixture
def desk(empty_desk):
    empty_desk.geonmss("qgis", "install")
    return empty_desk
