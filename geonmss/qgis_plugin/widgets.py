"""A list of columns that shows a sheet's own headings. QGIS 3 imports it when a dialog opens."""

from __future__ import annotations

from processing.gui.wrappers import TableFieldWidgetWrapper

from .headings import real_names


class RealColumns(TableFieldWidgetWrapper):
    def getFields(self) -> list[str]:
        return real_names(self._layer, super().getFields())

    def setValue(self, value: object) -> None:
        """A run from the history may name columns as QGIS does."""
        names = value.split(";") if isinstance(value, str) else value
        is_listed = isinstance(names, list) and hasattr(self.widget, "updateForOptions")
        super().setValue(real_names(self._layer, names) if is_listed else value)
