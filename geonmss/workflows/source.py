"""Turn a file of any kind into a frame, and say what was done."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from geonmss.errors import GeonmssError
from geonmss.io.formats import is_raster
from geonmss.workflows.frame_kinds import LoadedFrame, Request, raster_frame, vector_frame


def load_frame(
    path: str | Path,
    *,
    n: int | Mapping[Any, int] | None = None,
    rng: Any = None,
    size: str | None = None,
    probabilities: str | None = None,
    strata: str | None = None,
    spacing: float | None = None,
    whole_units: bool = False,
    band: int | None = None,
    mask: str | Path | None = None,
    add_raster: Sequence[str] = (),
    **reading: Any,
) -> LoadedFrame:
    """Read points, polygons, lines, a table or a raster as a frame for a sample of n.

    `reading` holds the options of `read_frame`. Without n, a raster is never drawn in two stages.
    """
    if size is not None and probabilities is not None:
        raise GeonmssError("Give --size or --probabilities, not both.")
    added = dict(map(_column_and_raster, add_raster))
    if len(added) < len(add_raster):
        raise GeonmssError("Two added rasters have one name. Use --add-raster COLUMN=FILE.")
    request = Request(n, rng, size, probabilities, strata, spacing, whole_units, added)
    if is_raster(path):
        crs = reading.pop("crs", None)
        mask_layer = None if mask is None else reading.pop("layer", None)
        _refuse_flags(reading, f"{Path(path).name} is a raster")
        loaded = raster_frame(path, request, band or 1, crs, mask, mask_layer)
    else:
        _refuse_flags({"band": band, "mask": mask}, f"{Path(path).name} is not a raster")
        loaded = vector_frame(path, request, reading)
    for column, raster in added.items():
        from geonmss.io.raster.values import add_raster_values

        loaded = replace(loaded, frame=add_raster_values(loaded.frame, raster, column=column))
    return loaded


def _column_and_raster(given: str) -> tuple[str, str]:
    column, equals, path = given.partition("=")
    if not equals or Path(given).exists():
        return Path(given).stem, given
    return column.strip() or Path(path).stem, path


def _refuse_flags(flags: Mapping[str, Any], reason: str) -> None:
    for name, value in flags.items():
        if value is not None:
            raise GeonmssError(f"{reason}, so --{name} does not apply. Leave it out.")
