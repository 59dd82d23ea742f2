"""The QGIS plugin. It runs in QGIS's Python, 3.8 or later, and calls the `geonmss` command."""


def classFactory(iface: object) -> object:
    from .provider import Plugin

    return Plugin()
