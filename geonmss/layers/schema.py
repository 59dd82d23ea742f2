"""The one list of the columns and layers that geonmss names. docs/reference.md explains each."""

# A frame of candidates
UNIT_SIZE = "unit_size"
STAGE_PROB = "stage_prob"
CELL_AREA = "cell_area"  # Only a raster's cells have it: the m² of the one cell.

# A design
UNIT_ID = "unit_id"
INCL_PROB = "incl_prob"
CLUSTER = "cluster"
BORDER_SHARE = "border_share"
SHORT_BORDER_SHARE = "border_sha"  # A Shapefile cuts names at ten characters.
BORDER_TO = "border_to"
ZONE = "zone"
RANK = "rank"
SLOTS = "slots"
KEEP_APART = "keep_apart"  # The metres that every draw keeps between its sites.
GROWN_BARS = "grown_bars"  # All the bars of a design that has grown, packed as text.
STRATUM = "stratum"
LEGACY = "legacy"

# Sites
SITE_ID = "site_id"
WEIGHT = "weight"
ROLE = "role"
LON = "lon"
LAT = "lat"
REPLACES = "replaces"
RESERVE = "reserve"
DRAWN_BY = "drawn_by"
ADDED_IN = "added_in"  # Which addition a site came with, and 0 for the first draw.
MEASURES = "measures"  # What will be measured, as JSON.
COMPOSITE = "composite"  # The bulked sample that a site's core goes into.

# Ordered sites
DRAW_ORDER = "draw_order"
PANEL = "panel"

# Revisits: a legacy site's earlier name, and its weight in the sample that it is pooled from.
LEGACY_ID = "legacy_id"
LEGACY_WEIGHT = "legacy_wgt"
NAMES_USED = "names_used"  # The highest site number given out so far.

# A second stage: the area that a unit lies in, with its probability and its first-stage unit_id.
PSU = "psu"
PSU_PROB = "psu_prob"
PSU_UNIT = "psu_unit"
PSU_N = "psu_n"  # How many sites were drawn in the area.
N_PSUS = "n_psus"  # How many areas were drawn.
PSU_OTHERS = "psu_others"  # Drawn areas nearby that have no site: empty, or inaccessible.
PSU_METHOD = "psu_method"  # The first stage's drawn_by.
PSU_FOR = "psu_for"  # In a design, the area that this reserve area stands by for.
STAGE_COLUMNS = (PSU, PSU_PROB, PSU_UNIT, PSU_N, N_PSUS, PSU_OTHERS, PSU_METHOD, PSU_FOR)

# A schedule: a site's crew, that crew's day within the panel, and the site's turn on that day.
CREW = "crew"
DAY = "day"
VISIT = "visit"  # On the sheet of a survey that has no schedule, the stop on its one route.
SCHEDULE_COLUMNS = (CREW, DAY, VISIT)
BASE, MINUTES, KM = "base", "minutes", "km"  # A leg of the routes has these too.

# The field sheet
STATUS = "status"
N_SITES = "n_sites"
N_RANDOM = "n_random"

# What `role` holds
BASE_ROLE, LEGACY_ROLE, EXTRA_ROLE, RESERVE_ROLE = "base", "legacy", "extra", "reserve"

CLUSTER_COLUMNS = (UNIT_ID, INCL_PROB, CLUSTER, BORDER_SHARE, BORDER_TO)
DESIGN_COLUMNS = (*CLUSTER_COLUMNS, ZONE, RANK, SLOTS, KEEP_APART, GROWN_BARS, STRATUM, LEGACY)
SITE_COLUMNS = (SITE_ID, WEIGHT, ROLE, LON, LAT, REPLACES, RESERVE, DRAWN_BY, ADDED_IN)
ORDER_COLUMNS = (DRAW_ORDER, PANEL)
REVISIT_COLUMNS = (LEGACY_ID, LEGACY_WEIGHT, NAMES_USED)
# Every design takes these names from the user's columns. Later names are taken only when they are
# used, since a program may rely on its own `panel` staying as it is.
RESERVED = (*DESIGN_COLUMNS, SHORT_BORDER_SHARE, *SITE_COLUMNS)

# A saved survey's layers
PLOT_LAYERS = ("plots", "ground")
ROUTES = "routes"
# Each is an attribute of `Survey`.
SHAPE_LAYERS = ("boundary", "lines", "excluded", *PLOT_LAYERS, ROUTES)
OBSERVATIONS = "observations"
SURVEY_LAYERS = ("sites", "design", "clusters", "voronoi", *SHAPE_LAYERS, OBSERVATIONS)
FIRST_STAGE = "first_stage_"  # Begins the names of a first stage's layers, in its second's file.
RECORD_LAYER = "survey_record"
# A survey's observations
OBSERVATION_TYPES = {
    SITE_ID: "str",
    "list": "str",
    "list_row": "Int64",
    "variable": "str",
    "value": "float64",
    "text": "str",
    "censored": "str",
    "limit": "float64",
    "unit": "str",
    "file": "str",
    "row": "Int64",
    "left_out": "str",
    "basis": "str",
    "subplot": "Int64",
    "when": "str",
    "record": "str",
}
