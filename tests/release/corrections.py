"""Released results that were wrong: each table's corrected columns, and why they had to change."""

_INTERVAL = ("std_error", "lower", "upper")
_ROBUST = (
    _INTERVAL,
    "The calibrated interval covered about 90% for noise on a trend, and 85% where a few large "
    "local residuals carried the variance. It is wider in samples that may be of those kinds.",
)

CORRECTED = dict.fromkeys(("calibrated, groups", "calibrated, shares", "covariates"), _ROBUST)
