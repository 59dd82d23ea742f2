"""The two unbiased variance estimators, which need every joint probability to be positive.

`joint` is the matrix of the sites' joint probabilities, with pi on its diagonal. `z` holds
y / pi with a row per site and a column per variable.
"""

import numpy as np

from geonmss.engine.arrays import Floats


def horvitz_thompson_variance(joint: Floats, z: Floats) -> Floats:
    """Sum over k, l of z_k z_l (pi_kl - pi_k pi_l) / pi_kl. Can be negative."""
    variance: Floats = np.sum(z * (_covariance_ratio(joint) @ z), axis=0)
    return variance


def sen_yates_grundy_variance(joint: Floats, z: Floats) -> Floats:
    """Half the sum over k, l of (z_k - z_l)^2 (pi_k pi_l - pi_kl) / pi_kl."""
    ratio = _covariance_ratio(joint)
    z = z - z.mean(axis=0)
    variance: Floats = np.sum(z * (ratio @ z), axis=0) - ratio.sum(axis=1) @ z**2
    return variance


def simple_random_variance(prob: float, z: Floats) -> Floats:
    """What both estimators come to in a simple random sample."""
    variance: Floats = (1 - prob) * len(z) * z.var(axis=0, ddof=1)
    return variance


def hajek_variance(prob: Floats, z: Floats) -> Floats:
    """Hájek's (1964) approximation, which needs no joint probabilities. It is exact for `srs`."""
    free = np.maximum(1 - prob, np.finfo(float).eps)
    variance: Floats = free @ (z - free @ z / free.sum()) ** 2 * len(z) / (len(z) - 1)
    return variance


def _covariance_ratio(joint: Floats) -> Floats:
    prob = joint.diagonal()
    return 1 - np.outer(prob, prob) / joint
