"""Compare percentiles, distributions, change and trend with spsurvey's own results.

python -m tests.benchmarks.spsurvey_analysis FOLDER

FOLDER holds analysis.json, nla_pnw.csv and nrsa_epa7.csv. Exits 1 if an estimate differs.
"""

import json
import sys
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import geonmss as gn

CASE = ["analysis", "data", "variable", "by", "strata", "revisits", "model"]


def read(path: Path) -> gpd.GeoDataFrame:
    table = pd.read_csv(path)
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y), crs=5070)


def our_table(sites: gpd.GeoDataFrame, records: pd.DataFrame) -> pd.DataFrame:
    case = records.iloc[0]
    options = {"by": case["by"] or None, "strata": case["strata"] or None, "variance": "local_mean"}
    options["weight"], column = case["weight"] or "WEIGHT", case["variable"]
    if case["analysis"] == "cont":
        asked = records.groupby("statistic")["at"].unique()
        percentiles, at = asked["percentile"], asked["cdf_share"]
        return gn.estimate_distribution(sites, column, percentiles=percentiles, at=at, **options)
    if case["analysis"] == "change":
        before, after = (part for _, part in sites.groupby("YEAR"))
        return gn.estimate_change(before, after, column, match=case["id"], **options)
    years = dict(list(sites.groupby("TREND_YEAR")))
    table = gn.estimate_trend(years, column, model=case["model"].lower(), **options)
    return table.assign(intercept=table.attrs["intercepts"])


def compared(table: pd.DataFrame, record: pd.Series) -> dict:
    statistic = record["statistic"].removesuffix("_share")
    key = [record["group"]] * bool(record["by"]) + [record["category"]] * bool(record["category"])
    key += [statistic] + [record["at"]] * (record["analysis"] == "cont")
    ours = table.loc[tuple(key) if len(key) > 1 else key[0]]
    is_intercept = record["term"] == "intercept"
    estimate = ours["intercept" if is_intercept else "estimate"]
    kind = statistic if record["analysis"] == "cont" else record["revisits"] or record["model"]
    known = record["std_error"] and not is_intercept
    return {
        "case": f"{record['analysis']} {kind}",
        "whole, unstratified": not (record["by"] or record["strata"]),
        "difference": abs(estimate - record["estimate"]) / max(abs(record["estimate"]), 1),
        "error_ratio": ours["std_error"] / record["std_error"] if known else np.nan,
    }


def main(folder: Path) -> int:
    warnings.simplefilter("ignore", gn.GeonmssWarning)
    records = pd.DataFrame(json.loads((folder / "analysis.json").read_text())["values"])
    wanted = records["analysis"].isin(["change", "trend"])
    wanted |= records["statistic"].isin(["percentile", "cdf_share"])
    records = records[wanted & records["suspect"].ne(True)].astype(object).fillna("")
    data = {name: read(folder / f"{name}.csv") for name in records["data"].unique()}
    rows = []
    for _, case in records.groupby(CASE):
        table = our_table(data[case["data"].iloc[0]], case)
        rows += [compared(table, record) for _, record in case.iterrows()]
    found = pd.DataFrame(rows)
    summary = found.groupby(["case", "whole, unstratified"]).agg(
        records=("difference", "size"),
        largest_difference=("difference", "max"),
        lowest_error_ratio=("error_ratio", "min"),
        median_error_ratio=("error_ratio", "median"),
        highest_error_ratio=("error_ratio", "max"),
    )
    print(summary.to_string(float_format="{:.3g}".format))
    return int(not (found["difference"] < 1e-8).all())


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
