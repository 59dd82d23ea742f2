"""The online base maps that the field map offers, and what their providers ask."""

from html import escape
from typing import Any

from xyzservices import TileProvider, providers

from geonmss.errors import require_choice

_BASEMAPS = {
    "topographic": providers.OpenTopoMap,
    "openstreetmap": providers.OpenStreetMap.Mapnik,
    "satellite": providers.Esri.WorldImagery,
    "streets": providers.Esri.WorldStreetMap,
}
# Esri's older tile services answer without a key, but its terms ask for an account and this credit.
_ESRI_CREDIT = 'Powered by <a href="https://www.esri.com">Esri</a> | '
_ESRI_TERMS = "Esri: needs an ArcGIS account"


def offered_basemaps(chosen: str | TileProvider | None) -> list[dict[str, Any]]:
    """Every base map, with `chosen` marked as the one to start with."""
    offered = []
    if isinstance(chosen, TileProvider):
        offered.append(_entry(chosen.name, chosen, escape(chosen.attribution), True))
    elif chosen is not None:
        require_choice("basemap", chosen, _BASEMAPS)
    for key, provider in _BASEMAPS.items():
        name = "OpenStreetMap" if key == "openstreetmap" else key.capitalize()
        is_esri = provider.name.startswith("Esri")
        credit = (_ESRI_CREDIT if is_esri else "") + provider.html_attribution
        terms = {"terms": _ESRI_TERMS} if is_esri else {}
        offered.append(_entry(name, provider, credit, key == chosen) | terms)
    return offered


def _entry(name: str, provider: TileProvider, credit: str, shown: bool) -> dict[str, Any]:
    zooms = {"maxNativeZoom": provider.get("max_zoom", 18), "maxZoom": 22}
    return {
        "name": name,
        "url": provider.build_url(fill_subdomain=False),
        "shown": shown,
        "options": {"attribution": credit, **zooms},
    }
