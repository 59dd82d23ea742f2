import numpy as np
import pytest

from geonmss.engine.streams import stream
from geonmss.errors import GeonmssError


def _bits(rng, purpose="draw"):
    return stream(rng, purpose).bit_generator.random_raw(2).tolist()


def test_a_seed_does_not_depend_on_numpys_default_generator(monkeypatch):
    expected = _bits(np.random.Generator(np.random.PCG64(1)))
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed: np.random.Generator(np.random.PCG64DXSM(seed))
    )
    assert _bits(1) == _bits([1]) == _bits(np.random.SeedSequence(1)) == expected


def test_a_generator_is_advanced_and_each_purpose_has_its_own_numbers():
    for running in (np.random.default_rng(1), np.random.PCG64(1)):
        assert _bits(running) == _bits(1) != _bits(running)
    purposes = ("design", "draw", "frame", "compare", "order", "plan")
    assert len({tuple(_bits(1, purpose)) for purpose in purposes}) == len(purposes)


@pytest.mark.parametrize("seed", [-1, 1.5, "one"])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(GeonmssError, match="rng must be"):
        stream(seed, "draw")
