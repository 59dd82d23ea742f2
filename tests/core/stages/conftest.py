import warnings

import pytest

import geonmss as gn
from tests.core.stages.worlds import world


@pytest.fixture(scope="session")
def district():
    return world("trend", across=10, typical=25)


@pytest.fixture(scope="session")
def first(district):
    """Twelve areas, each with a reserve area."""
    return gn.make_survey(
        district[0], 12, size="pop", whole_units=True, reserves=1, effort=0, rng=1
    )


@pytest.fixture(scope="session")
def second(district, first):
    """Four homes in each of them, each with a reserve."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gn.GeonmssWarning)
        return gn.make_survey(district[1], 4, first_stage=first, reserves=1, effort=0, rng=1)
