"""Which files a crew gets, and what they show."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geonmss.errors import GeonmssError, option
from geonmss.options.declare import Keywords, declare

FORMATS = {
    "map": (".html", ".htm"),
    "sheet": (".csv", ".xlsx"),
    "gpx": (".gpx",),
    "kml": (".kml",),
    "form": (".xlsx",),
}


def _output(help: str, metavar: str = "FILE") -> Any:
    return declare("str or Path", help, metavar=metavar, type=Path)


@dataclass(frozen=True, kw_only=True)
class FieldFiles:
    map: str | os.PathLike[str] | None = _output("Write a field map (.html) that needs no network.")
    sheet: str | os.PathLike[str] | None = _output("Write a sheet (.xlsx or .csv) to fill in.")
    gpx: str | os.PathLike[str] | None = _output("Write waypoints for a GPS.")
    kml: str | os.PathLike[str] | None = _output("Write the sites for Google Earth.")
    form: str | os.PathLike[str] | None = _output("Write an XLSForm for ODK or KoboToolbox.")
    project: str | os.PathLike[str] | None = _output(
        "Write a folder that opens in QField or Mergin Maps.", "FOLDER"
    )
    panel: int | None = declare(
        "int",
        "Write the field files for this panel only.",
        "The survey itself is saved whole.",
        metavar="P",
        least=1,
    )
    crew: int | None = declare(
        "int",
        "Write the field files for this crew of the schedule only.",
        "They also have the sites that are in no crew's days. The survey itself is saved whole.",
        metavar="C",
        least=1,
    )
    addition: int | None = declare(
        "int",
        "Write the field files only for the sites of this addition. The first draw's are 0.",
        "The survey itself is saved whole.",
        metavar="K",
        least=0,
    )
    popup: str | Sequence[str] = declare(
        "str or list of str",
        "A column of the frame that the crew may see. The field files carry no others.",
        default=(),
        metavar="COLUMN",
        repeats=True,
    )
    show_units: bool = declare(
        "bool",
        "Put the undrawn units and the clusters on the map. Whoever has the map can then read "
        "their positions.",
        default=False,
    )
    title: str | None = declare("str", "The title of the map, form and project.", metavar="TEXT")
    basemap: str | None = declare(
        "str",
        "The base map shown at first, when there is a network. satellite and streets are Esri's, "
        "whose terms ask for an ArcGIS account.",
        "The others are topographic and openstreetmap.",
        choices=("topographic", "satellite", "streets", "openstreetmap"),
    )
    background: str | os.PathLike[str] | None = declare(
        "str or Path", "A GeoTIFF for the map and the project to carry offline.", metavar="FILE"
    )
    background_size: float | None = declare(
        "float", "The most megabytes that the background may add. By default 5.", metavar="MB"
    )

    def __post_init__(self) -> None:
        for name, path in self.paths.items():
            if path.suffix.lower() not in FORMATS[name]:
                raise GeonmssError(f"{option(name)} must end in {' or '.join(FORMATS[name])}.")
        for folder in self.folders:
            if folder.suffix.lower() in (".qgs", ".qgz", ".zip", ".gpkg"):
                raise GeonmssError(f"{option('project')} names a folder, such as {folder.stem}.")

    @property
    def paths(self) -> dict[str, Path]:
        """The single files, by the name of their option."""
        given = {name: getattr(self, name) for name in FORMATS}
        return {name: Path(path).expanduser() for name, path in given.items() if path is not None}

    @property
    def folders(self) -> list[Path]:
        return [] if self.project is None else [Path(self.project).expanduser()]

    @property
    def outputs(self) -> list[Path]:
        return [*self.paths.values(), *self.folders]


FIELD_FILES = Keywords("FieldKeywords", FieldFiles)
