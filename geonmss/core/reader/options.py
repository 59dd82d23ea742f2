"""The former names of the options. Import them from `geonmss.estimate_options`."""

from geonmss.estimate_options import BelowLimit, Missing, Panels, Statuses
from geonmss.estimate_options import EstimateOptions as SheetOptions

__all__ = ["BelowLimit", "Missing", "Panels", "SheetOptions", "Statuses"]
