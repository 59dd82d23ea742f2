"""What every algorithm that reads returned results asks, and the files that it passes on."""

from __future__ import annotations

from qgis.core import QgsMapLayer

from . import parameters as p
from .job import Job, argument
from .layers import LayerFile, layer_names, own_file

_RULES = "mean, median, sum, min, max, first, last, mode or count"


def results_parameters() -> list[p.Parameter]:
    return [
        p.by_hand(
            p.layer("RESULTS", "Results (a table of site names and values)", p.TABLE), "--results"
        ),
        p.by_hand(p.layers("MORE_RESULTS", "More results (other crews, a laboratory)", p.TABLE)),
    ]


def reading_parameters() -> list[p.Parameter]:
    return [
        p.pairs("KEEP", "Use only the rows with", "Column", "Value"),
        p.per_column("REPEATS", f"Several values at a site ({_RULES})", "dbh=mean; trees=sum"),
        p.per_column("ABSENT", "Value of a sampled site with no row (such as 0)", "trees=0"),
        p.per_column(
            "BELOW_LIMIT", "Non-detects count as (zero, half, limit or a number)", "lead=half"
        ),
        p.per_column(
            "ABOVE_LIMIT", "Values above the limit count as (limit or a number)", "coli=limit"
        ),
        p.texts("MISSING", "Missing values (reweight, or a code such as -999)"),
        p.text("STATUS", "Column of statuses (if it is not status)"),
        p.pairs("STATUSES", "Your own statuses", "Word", "sampled, non-target or inaccessible"),
        p.column("SITE", "Column of site names", "RESULTS"),
        p.column("ANALYTE", "Column of analytes (in a long table)", "RESULTS"),
        p.column("VALUE", "Column of values (in a long table)", "RESULTS"),
        p.column("UNIT", "Column of units", "RESULTS"),
        p.column("QUALIFIER", "Column of qualifiers (such as < or U)", "RESULTS"),
        p.column("LIMIT", "Column of detection limits", "RESULTS"),
    ]


def results_flags(job: Job, *names: str, survey: str = "") -> list[str]:
    """A flag for each table of these parameters. Of two surveys, `survey` says whose they are."""
    files = []
    for name in names or ("RESULTS", "MORE_RESULTS"):
        if job.chosen_ids(name) is not None:
            files.append(job.file(name))
        else:
            files += [_results_file(job, layer) for layer in job.layers(name)]
    whole = {file.path for file in files if file.layer is None}
    distinct = dict.fromkeys(LayerFile(file.path) if file.path in whole else file for file in files)
    prefix = f"{survey}=" if survey else ""
    return [word for file in distinct for word in argument("--results", f"{prefix}{file}")]


def _results_file(job: Job, layer: QgsMapLayer) -> LayerFile:
    """The chosen layer or sheet. A field sheet or project goes whole, with its lists."""
    own = own_file(layer)
    if own is None or own.layer is None:
        return own or job.layer_file(layer)
    is_workbook = own.path.suffix.lower().startswith(".xls")
    is_whole = own.layer == "sites" or (
        is_workbook and ("sites" in layer_names(own.path) or "|layer" not in layer.source())
    )
    return LayerFile(own.path) if is_whole else own
