"""Make several surveys' values comparable: in one unit, and with one detection limit."""

from dataclasses import replace

from geonmss.core.estimation.analysis import Analysis
from geonmss.core.estimation.units import Scale
from geonmss.core.reader.units import conversion, parse_unit
from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError


def in_common_units(
    names: list[str], analyses: list[Analysis], values: list[Floats]
) -> tuple[list[Floats], Scale]:
    """Each survey's values in the first unit that any of them states, and that unit's scale."""
    scales = [analysis.scale(analysis.column) for analysis in analyses]
    first = next((t for t, scale in enumerate(scales) if scale.mean_unit), 0)
    common, converted, notes = scales[first], list(values), []
    for t, scale in enumerate(scales):
        if scale.mean_unit in ("", common.mean_unit):
            continue
        change = conversion(parse_unit(scale.mean_unit), parse_unit(common.mean_unit))
        if change is None:
            raise GeonmssError(
                f"Column {analyses[t].column!r} is in {common.mean_unit} ({names[first]}) and in "
                f"{scale.mean_unit} ({names[t]}), which cannot be converted. Give both in one unit."
            )
        converted[t] = values[t] * change[0] + change[1]
        if change != (1, 0):
            notes.append(f"{names[t]}: {scale.mean_unit} is converted to {common.mean_unit}.")
    return converted, replace(common, notes=(*common.notes, *notes))
