"""More sites for a survey that has been drawn: `add_sites` and `geonmss add`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss import __version__
from geonmss.design.balance import Covariate
from geonmss.design.columns import read_design, unit_rows
from geonmss.design.draw import added_sites, joined_sites, with_probabilities
from geonmss.design.growth import grown_design, kept_distance
from geonmss.design.order import extended_order, is_ordered
from geonmss.design.plot_centres import edge_shares
from geonmss.engine.probabilities import CERTAIN
from geonmss.engine.stacks import Stacks, heights_of
from geonmss.engine.streams import Seed, stream, uniforms
from geonmss.errors import GeonmssError, collecting_notes, listed, noting_warnings, option, warn
from geonmss.io.formats import FilePath
from geonmss.io.record import FORMAT
from geonmss.layers import schema
from geonmss.layers.columns import base_sites, blank, has_role, optional_numbers, texts
from geonmss.layers.design_columns import PLOT_AREA, PLOT_SHARE, SUBPLOT_AREAS, is_second_stage
from geonmss.options.declare import changed, pick, takes
from geonmss.options.design import CLUSTERED, FOR_VARIANCE, Method
from geonmss.options.growth import GROWTH, Growth
from geonmss.options.growth_keywords import GrowthKeywords
from geonmss.options.survey import PlotOptions
from geonmss.progress import announce
from geonmss.survey import record as records
from geonmss.survey.redraw import order_seed, recordable_seed
from geonmss.survey.survey import Survey, read_survey, with_measure, with_plots, without_schedule
from geonmss.weighting.statuses import UNSTATED, UNVISITED, meanings, status_column

_POOL = f"make a new survey with this one as {option('legacy')}, and {option('pool', True)}"


@takes(GROWTH)
def add_sites(
    survey: Survey | FilePath,
    n: int | Mapping[Any, int],
    *,
    rng: Seed | None = None,
    **options: Unpack[GrowthKeywords],
) -> Survey:
    """Add n sites to a survey, in the gaps between its own, with exact inclusion probabilities.

    The sites that it has keep their names, statuses and results. All the sites are then one
    sample, in which each unit's probability has risen in proportion. The new sites follow the
    survey's own balance, minimum distance, reserves and plots.

    Add once. Trying seeds until the new sites look good changes the probabilities.

    Parameters
    ----------
    survey : Survey or path
        A survey of one stage, drawn by "anneal", "gms" or "nms". It may have grown before.
    n : int or mapping
        How many more sites. Strata share one number as they share the random sites so far. A
        mapping gives each stratum's number, and those that it leaves out stay as they are.
    rng : int or Generator, optional
        A seed. Without one, or from a Generator, a seed is made and recorded.

    Returns
    -------
    Survey
        Its sites have the new `incl_prob` and `weight`, and `added_in`, which is 0 for the first
        draw, 1 for the first addition, and so on. `record["additions"]` describes each of those.

    See Also
    --------
    Survey.save : Its `addition` writes the crew's files for the new sites alone.
    make_survey : Its `extra` draws spare sites at the start.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183. It has the stacks of bars, to which this adds further ones.

    Examples
    --------
    >>> import geonmss as gn
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 3, effort=0, rng=1)
    >>> gn.add_sites(survey, 2, rng=2).sites[["site_id", "added_in", "weight"]].values.tolist()[2:4]
    [['S03', 0, 31.0], ['S04', 1, 31.0]]
    """
    survey, growth, seed = _growable(survey), pick(Growth, options), recordable_seed(rng)
    for_design, for_height = stream(seed, "add").spawn(2)
    stacks, record = read_design(survey.design), survey.record
    height = _drawn_height(survey, stacks, for_height)
    with noting_warnings() as cautions, collecting_notes() as notes:
        announce("Clustering", growth.progress)
        method = _method(survey, growth)
        design, bars = grown_design(survey.design, stacks, n, method, for_design, _edges(survey))
        if method.allow_close:
            warn(f"As in the first draw, sites may be closer than {method.min_distance:g} m.")
        number, has_order = int(bars.addition[-1]), is_ordered(survey.sites)
        in_proportion = _is_in_proportion(survey.design, design)
        if has_order and not in_proportion:  # A part of an order is weighted by its count alone.
            raise GeonmssError(
                "With so many sites, some units would be certain or nearly so, and the survey's "
                f"order would no longer be safe to stop in. Add fewer sites, or {_POOL}."
            )
        new, in_the_way = added_sites(survey.sites, design, bars, number, height, _reserves(survey))
        kept, withdrawn = _sort_out_reserves(survey, in_the_way)
        old = survey.sites[~texts(survey.sites[schema.SITE_ID]).isin(withdrawn).to_numpy()]
        sites = with_probabilities(joined_sites(old, _unmeasured(new, survey)), design)
        if has_order:
            sites = extended_order(sites, number, order_seed(record["seed"], seed))
        drawn = base_sites(new)
        addition = {
            "n": records.plain(n),
            "seed": seed,
            "options": {k: records.plain(v) for k, v in changed(growth).items() if k != "progress"},
            "version": __version__,
            "date": date.today().isoformat(),
            "sites": len(drawn),
            "names": drawn[schema.SITE_ID].iloc[[0, -1]].tolist(),
            "strata": [
                {"stratum": row["stratum"], "n": row["n"]}
                for row in records.strata_rows(design, new)
                if row["n"]
            ],
            "min_distance": bars.distances[-1],
            "in_proportion": in_proportion,
            "in_order": has_order,
            "reserves_withdrawn": withdrawn,
            "reserves_kept": kept,
        }
        record = {
            "options": {},
            **record,
            "format": FORMAT,
            "strata": records.strata_rows(design, sites),
            "sites_sha256": records.sites_checksum(sites),
            "additions": [*record.get("additions", []), addition],
        }
        if record["seed"] is not None:
            record["command"] = records.recorded_command(record)
        if survey.plots is not None:
            sites = sites.drop(columns=[PLOT_AREA, PLOT_SHARE, SUBPLOT_AREAS], errors="ignore")
        account = _account(survey, drawn[schema.SITE_ID].tolist(), withdrawn)
        grown = replace(survey, sites=sites, design=design, record=record, account=account)
        grown = with_measure(with_plots(grown), None)
    remarks = records.remarks(record, cautions, notes)
    return replace(grown, record={**grown.record, **remarks})


def _growable(survey: Survey | FilePath) -> Survey:
    if isinstance(survey, str | os.PathLike):
        survey = read_survey(survey)
    if not isinstance(survey, Survey) or "table" in survey.record:
        raise GeonmssError(
            "Sites can be added only to a whole survey, or its saved file. For a table of sites, "
            f"{_POOL}."
        )
    if is_second_stage(survey.design):
        raise GeonmssError(
            "A second stage cannot grow. Before any fieldwork, add areas to its first stage or "
            "raise n, and draw the second stage again."
        )
    if "composites" in survey.record.get("options", {}):
        raise GeonmssError(
            "A survey with composites cannot grow, since their cores would no longer count alike. "
            "Make a new survey with more sites."
        )
    if (method := survey.record["method"]) not in (None, *CLUSTERED):
        raise GeonmssError(f"A sample by method {method!r} cannot grow. Instead, {_POOL}.")
    return without_schedule(survey, "sites have been added")


def _drawn_height(survey: Survey, stacks: Stacks, rng: np.random.Generator) -> float:
    """The recorded seed's. Without a seed, one at random among those that give these sites."""
    rows = np.sort(unit_rows(survey.design, base_sites(survey.sites)))
    height = 0.0
    if (seed := survey.record["seed"]) is not None:
        height = uniforms(stream(seed, "draw"), 1)[0]
    elif rows.min(initial=0) >= 0 and len((ends := heights_of(stacks, rows))[0]):
        reach = np.cumsum(ends[1] - ends[0])
        place = uniforms(rng, 1)[0] * reach[-1]
        stretch = np.searchsorted(reach, place)
        height = ends[1][stretch] - (reach[stretch] - place)
    if not np.array_equal(np.sort(stacks.draw(height)), rows):
        raise GeonmssError(
            "The sites are not those that were drawn from the design: rows were deleted or "
            "replaced. Use the survey as it was saved, and add its results to that."
        )
    return float(height)


def _method(survey: Survey, growth: Growth) -> Method:
    """The search's options. The distance is the one that was last asked for."""
    options = survey.record.get("options", {})
    earlier = [one["options"].get("min_distance") for one in survey.record.get("additions", [])]
    asked = [one for one in (*earlier, growth.min_distance) if one is not None]
    distance = asked[-1] if asked else options.get("min_distance", kept_distance(survey.design))
    return Method(
        min_distance=distance,
        allow_close=bool(distance and options.get("allow_close") and not asked),
        guide=FOR_VARIANCE if options.get("guide") == FOR_VARIANCE else None,
        effort=growth.effort,
        progress=growth.progress,
    )


def _edges(survey: Survey) -> list[Covariate]:
    """Plots are balanced on their share inside the frame, as in the first draw."""
    if survey.ground is None:
        return []
    design, options = survey.design, PlotOptions.recorded(survey.record["options"])
    shares = edge_shares(design, survey.ground, design.get(schema.STRATUM), options)
    return [Covariate(PLOT_SHARE, shares)] if np.ptp(shares) else []


def _reserves(survey: Survey) -> int:
    held = np.nan_to_num(optional_numbers(survey.sites, schema.RESERVE)).max()
    return int(survey.record.get("options", {}).get("reserves", held))


def _is_in_proportion(before: gpd.GeoDataFrame, after: gpd.GeoDataFrame) -> bool:
    """Whether each stratum's probabilities rose by one factor, and none reached 1."""
    old, new = (optional_numbers(design, schema.INCL_PROB) for design in (before, after))
    free = (old > 0) & (old < CERTAIN)
    stratum = pd.factorize(after.get(schema.STRATUM, pd.Series(0, after.index)))[0]
    factor = pd.Series(new[free] / old[free]).groupby(stratum[free])
    return bool((factor.max() <= factor.min() * (1 + 1e-9)).all() and new[free].max() < CERTAIN)


def _sort_out_reserves(survey: Survey, in_the_way: np.ndarray) -> tuple[list[str], list[str]]:
    """Of the reserves at a new site or too near one, those that have been used, and the rest."""
    sites = survey.sites
    names = texts(sites[schema.SITE_ID])
    is_used = ~np.isin(meanings(sites, status_column(sites)), (UNSTATED, UNVISITED))
    if survey.observations is not None:
        seen = survey.observations
        is_used |= names.isin(seen[schema.SITE_ID][seen["variable"] != ""]).to_numpy()
    for name in _own_columns(survey):
        # What was measured is filled in at some reserves only.
        is_filled = ~blank(sites[name])
        is_used |= is_filled & (not is_filled[has_role(sites, schema.RESERVE_ROLE)].all())
    kept, withdrawn = (names[in_the_way & which].tolist() for which in (is_used, ~is_used))
    if kept:
        warn(
            f"The reserve {listed(kept)} has been used, and stays, though a new site is at its "
            "place or near it. Both count. Enter the new site's results under its own name."
        )
    if withdrawn:
        warn(
            f"The reserve {listed(withdrawn, 12)} is withdrawn, since a new site is at its place "
            "or too near it. If it has been visited, add its results first, and then the sites, "
            "with the same seed."
        )
    return kept, withdrawn


def _own_columns(survey: Survey) -> list[Any]:
    """The sites' columns that neither the draw nor the frame gave them as they are now."""
    sites, design = survey.sites, survey.design
    ours = {*schema.RESERVED, *schema.REVISIT_COLUMNS, schema.SHORT_BORDER_SHARE}
    measured = {one["name"] for one in (survey.account or {}).get("measurements", [])}
    units = design.iloc[unit_rows(design, sites)]
    return [
        name
        for name in sites.columns.drop(sites.active_geometry_name)
        if name not in ours
        and (
            name in measured
            or name not in design.columns
            or texts(sites[name]).tolist() != texts(units[name]).tolist()
        )
    ]


def _unmeasured(new: gpd.GeoDataFrame, survey: Survey) -> gpd.GeoDataFrame:
    """The new sites, where no value of the frame can pass for a result of the same name."""
    own = _own_columns(survey)
    moved = {name: f"{name}_orig" for name in new.columns if f"{name}_orig" in own}
    return new.rename(columns=moved).drop(
        columns=[name for name in own if name not in moved.values()], errors="ignore"
    )


def _account(survey: Survey, names: list[str], withdrawn: list[str]) -> dict[str, Any] | None:
    """The account of the results so far, with the new sites still to visit."""
    if (account := survey.account) is None:
        return None
    return account | {
        "sites_planned": account["sites_planned"] + len(names),
        "to_visit_count": account["to_visit_count"] + len(names),
        "to_visit": [*account["to_visit"], *names][: records.MOST_LISTED],
        "reserves_due": [one for one in account["reserves_due"] if one["reserve"] not in withdrawn],
        "unchanged": list(dict.fromkeys([*account["unchanged"], schema.ADDED_IN])),
    }
