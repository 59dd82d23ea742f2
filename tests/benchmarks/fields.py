"""Made-up variables with a known truth: smooth, rough, skewed, noisy and rare."""

import numpy as np
from scipy.spatial import cKDTree

WAVES = 400


def matern(xy, rng, smoothness, reach, noise=0.0):
    """A field of mean 0 and variance 1. `reach` is a share of the frame's width."""
    scaled = (xy - xy.mean(axis=0)) / np.sqrt(np.ptp(xy, axis=0).prod())
    spread = np.sqrt(rng.chisquare(2 * smoothness, (WAVES, 1)) / (2 * smoothness))
    waves = rng.standard_normal((WAVES, 2)) / (spread * reach)
    field = np.cos(scaled @ waves.T + rng.uniform(0, 2 * np.pi, WAVES)) @ rng.normal(size=WAVES)
    field = (field - field.mean()) / field.std()
    return np.sqrt(1 - noise) * field + np.sqrt(noise) * rng.standard_normal(len(xy))


def made_up(xy, rng):
    """One variable of each kind, by name."""
    spacing = cKDTree(xy).query(xy, k=[10])[0][:, 0]
    patchy = matern(xy, rng, 0.5, 0.2, 0.2)
    return {
        "smooth": 5 + matern(xy, rng, 1.5, 0.3),
        "rough": 5 + matern(xy, rng, 0.5, 0.1, 0.2),
        "trend and noise": 5 + matern(xy, rng, 2.5, 0.3, 0.25),
        "pure noise": 5 + rng.standard_normal(len(xy)),
        "variance follows density": 5 + matern(xy, rng, 0.5, 0.2, 0.2) * spacing.mean() / spacing,
        "log-normal": np.exp(matern(xy, rng, 0.5, 0.2, 0.2)),
        "log-normal noise": np.exp(rng.standard_normal(len(xy))),
        "10% share": (patchy > np.quantile(patchy, 0.9)).astype(float),
    }
