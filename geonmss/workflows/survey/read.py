"""Open a saved survey, of this release's format or an earlier one."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
from pyproj import CRS

from geonmss.core.layers import schema
from geonmss.errors import GeonmssError, for_caller, warn
from geonmss.io.formats import CONTAINERS, FilePath, existing_path, side_file
from geonmss.io.read import read_result
from geonmss.io.record import read_record
from geonmss.workflows.record import Record, sites_checksum, strata_rows, unrecorded
from geonmss.workflows.survey.survey import Survey, with_measure


def read_survey(path: FilePath) -> Survey:
    """Open a survey that `Survey.save`, `geonmss sample` or `geonmss draw` wrote.

    Parameters
    ----------
    path : str or Path
        The file, in any format that holds the design. If it has no record, as those from
        version 0.1 do not, the record's `seed` and `version` are None.

    Returns
    -------
    Survey
        Its sites, design, record and other layers.

    See Also
    --------
    read_frame : Open a plain layer or table.
    add_results : Join what came back to its sites.

    Examples
    --------
    >>> import tempfile
    >>> import geonmss as gn
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 5, method="nms", rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = survey.save(f"{folder}/survey.gpkg")
    ...     gn.read_survey(files[0])
    <Survey of 5 sites from 155 units; method nms, seed 1>
    """
    path = existing_path(path)
    record = read_record(path)
    sites = read_result(path, "sites")
    design = saved_layer(path, "design", sites.crs)
    needed = {schema.SITE_ID, schema.ROLE, schema.UNIT_ID}
    if design is None or schema.INCL_PROB not in design.columns or not needed <= set(sites.columns):
        remedy = for_caller("Open a plain layer with read_frame.", "Use the output of 'sample'.")
        raise GeonmssError(f"{path.name} is not a survey, with its sites and design. {remedy}")
    if record is not None and record.get("sites_sha256") != sites_checksum(sites):
        warn(
            f"The sites in {path.name} are not those that its record describes: rows were "
            "deleted, renamed or replaced. 'geonmss draw --seed saved' restores them."
        )
    record = record or unrecorded(design, sites) | {"strata": strata_rows(design, sites)}
    survey = Survey(sites, design, record, **saved_shapes(path, record, sites.crs))
    return with_measure(survey, None)  # A Shapefile holds it only in the record.


def saved_shapes(path: Path, record: Record | None, crs: CRS | None) -> dict[str, Any]:
    """The boundary, the other shapes and the first stage that belong to the survey in a file."""
    names = (record or {}).get("layers", {"boundary": "boundary"})
    shapes = {
        role: saved_layer(path, names[role], crs) for role in schema.SHAPE_LAYERS if role in names
    }
    found: dict[str, Any] = {role: layer for role, layer in shapes.items() if layer is not None}
    first: dict[str, Any] = {
        role.removeprefix(schema.FIRST_STAGE): saved_layer(path, name, crs)
        for role, name in names.items()
        if role.startswith(schema.FIRST_STAGE)
    }
    if record and first and all(layer is not None for layer in first.values()):
        found["first_stage"] = Survey(record=record["first_stage"], **first)
    return found


def saved_design(path: Path, crs: CRS | None) -> gpd.GeoDataFrame | None:
    """The design that estimates need, which for two stages is the first stage's."""
    first = saved_layer(path, f"{schema.FIRST_STAGE}design", crs)
    is_own = first is not None and "first_stage" in (read_record(path) or {})
    return first if is_own else saved_layer(path, "design", crs)


def saved_layer(path: Path, layer: str, crs: CRS | None) -> gpd.GeoDataFrame | None:
    """A layer that was saved with the sites, if there is one. `crs` is that of the sites."""
    if path.suffix.lower() in CONTAINERS or side_file(path, layer).exists():
        with suppress(GeonmssError):
            return read_result(path, None, layer=layer, assumed=crs)
    return None
