"""Simulated surveys: what `estimate` would print for any sample of a design."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.design.draw import site_layer
from geonmss.engine.arrays import Floats, Ints
from geonmss.estimation.analysis import analyse, of_single_sites
from geonmss.estimation.design import link_design
from geonmss.estimation.sample import read_sample
from geonmss.estimation.totals import group_table
from geonmss.layers import schema
from geonmss.options.estimates import EstimateOptions

_VALUE = "planned value"


class Surveys:
    """One sample is read in full. Any other has its strata, cluster for cluster, so only the
    sites' places, weights and values are exchanged.
    """

    def __init__(self, design: gpd.GeoDataFrame, sample: Ints, confidence: float) -> None:
        sites = site_layer(design, sample).drop(columns=schema.STATUS, errors="ignore")
        options = EstimateOptions(design=design, confidence=confidence)
        survey = read_sample(sites.assign(**{_VALUE: 0.0}), [_VALUE], options)
        self._first = analyse(survey, _VALUE)
        self._link = link_design(design, self._first.work)
        self._cluster = pd.Index(sample).get_indexer(self._link.row)

    def table(self, sample: Ints, values: Floats) -> pd.DataFrame:
        """The total and the mean, if every site of the sample is reached and has these values."""
        first, link, row = self._first, self._link, sample[self._cluster]
        prob = link.prob[row]
        sites = replace(first.sample, xy=link.xy[row], weight=link.size[row] / prob)
        work = replace(first.work, sample=sites, prob=prob, sheet_prob=prob)
        analysis = of_single_sites(first.survey, work, replace(link, work=work, row=row))
        variable = replace(first.variable, values=values[self._cluster, None].astype(np.float64))
        return group_table(replace(analysis, variables=(variable,)), False, sites.measured)
