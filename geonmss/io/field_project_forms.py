"""The entry forms of a field project, in the XML that QGIS, QField and Mergin Maps read."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import pandas as pd

from geonmss.core.field.entry import GPS_ACCURACY, GPS_LAT, GPS_LON, MARKED_AT, STATUSES, Entry
from geonmss.core.layers import schema
from geonmss.core.layers.columns import free_names
from geonmss.core.layers.form_text import NOTES
from geonmss.io.attributes import geometry_name, xml_text
from geonmss.io.names import unused_name

# The column that names a subplot's site.
PARENT = "plot_of"
_STATUS_LABELS = ("sampled", "non-target (not replaced)", "inaccessible (go to its next reserve)")
# What the app fills in when a site is first given a status.
_STAMPS = {
    MARKED_AT: "format_date(now(), 'yyyy-MM-dd HH:mm:ss')",
    GPS_LAT: "y(@position_coordinate)",
    GPS_LON: "x(@position_coordinate)",
    GPS_ACCURACY: "@position_horizontal_accuracy",
}
_ALIASES = {
    schema.SITE_ID: "Site",
    schema.STATUS: "Status",
    schema.VISIT: "Stop on the route",
    schema.DRAW_ORDER: "Draw order",
    schema.REPLACES: "Replaces",
    NOTES: "Notes",
}
_ABOUT = (schema.VISIT, *schema.ORDER_COLUMNS, schema.ROLE, schema.STRATUM, schema.LAT, schema.LON)
_NOT_NULL, _EXPRESSION, _HARD, _SOFT = 1, 4, "1", "2"


def with_crew_columns(sites: Any, fields: Collection[str]) -> Any:
    """The sites with an empty status, and empty columns for notes and for the app's stamps."""
    text = pd.Series(None, index=sites.index, dtype="string")
    added: dict[str, Any] = dict.fromkeys(_STAMPS, float("nan")) | {MARKED_AT: text, NOTES: ""}
    added = {name: added[name] for name in _own(added, fields)}
    return free_names(sites, added).assign(**added, **{schema.STATUS: text})


def _own(names: Iterable[str], fields: Collection[str]) -> list[str]:
    """Those of our names that no measurement has taken."""
    return [name for name in names if name not in map(str.lower, fields)]


def add_site_form(
    layer: Element,
    sites: pd.DataFrame,
    fields: Mapping[str, Entry],
    shown: Sequence[str],
    lists: Mapping[str, str],
) -> None:
    """The status first. Measurements and lists appear once it is `sampled`."""
    widgets = {schema.STATUS: _choices(dict(zip(_STATUS_LABELS, STATUSES, strict=True)))}
    widgets |= dict.fromkeys(_own([NOTES], fields), ("TextEdit", {"IsMultiline": True}))
    _add_fields(layer, sites, fields, widgets, is_required=False)
    defaults, status = SubElement(layer, "defaults"), _quoted(schema.STATUS)
    for name in _own(_STAMPS, fields):
        stamp = f"if({status} IS NULL, NULL, coalesce({_quoted(name)}, {_STAMPS[name]}))"
        SubElement(defaults, "default", field=name, expression=stamp, applyOnUpdate="1")

    form = _new_form(layer)
    visit = _group(form, "Visit", is_tab=True)
    _show(visit, [schema.SITE_ID])
    if schema.REPLACES in sites.columns:
        is_reserve = f"{_quoted(schema.ROLE)} = '{schema.RESERVE_ROLE}'"
        _show(_group(visit, "Use reserves only in their order", is_reserve), [schema.REPLACES])
    _show(visit, [schema.STATUS])
    is_sampled = f"{status} = '{STATUSES[0]}'"
    if fields:
        _show(_group(visit, "Measurements", is_sampled), list(fields))
    _show(visit, _own([NOTES], fields))
    for key, name in lists.items():
        tab = _group(form, name, is_sampled, is_tab=True)
        relation = {"name": f"list_{key}", "relation": f"list_{key}", "showLabel": "0"}
        SubElement(tab, "attributeEditorRelation", relation, relationWidgetTypeId="relation_editor")
    about = [name for name in dict.fromkeys((*_ABOUT, *shown)) if name in sites.columns]
    _show(_group(form, "About", is_tab=True), [name for name in about if name not in fields])


def add_list_form(layer: Element, table: pd.DataFrame, fields: Mapping[str, Entry]) -> None:
    """The form of one tree, subplot or the like."""
    # A row that the crew adds must be whole, or the site's sum would be too small.
    _add_fields(layer, table, fields, {}, is_required=not len(table))
    _show(_new_form(layer), [schema.SITE_ID, *fields])
    parts = ", ' ', ".join(map(_quoted, [schema.SITE_ID, *fields]))
    SubElement(layer, "previewExpression").text = f"concat({parts})"


def add_options(parent: Element, value: Any, name: str | None = None) -> None:
    """A value as QGIS stores settings: text, a truth value, a list or a mapping of these."""
    option = SubElement(parent, "Option", {} if name is None else {"name": xml_text(name)})
    if isinstance(value, bool):
        option.attrib |= {"type": "bool", "value": str(value).lower()}
    elif isinstance(value, str):
        option.attrib |= {"type": "QString", "value": xml_text(value)}
    elif isinstance(value, list):
        option.set("type", "List")
        for item in value:
            add_options(option, item)
    else:
        option.set("type", "Map")
        for key, item in value.items():
            add_options(option, item, key)


def _add_fields(
    layer: Element,
    table: pd.DataFrame,
    fields: Mapping[str, Entry],
    widgets: dict[str, tuple[str, dict]],
    is_required: bool,
) -> None:
    """Each column's widget, alias and checks. Only measurements and `widgets` can be edited."""
    tags = ("fieldConfiguration", "aliases", "editable", "constraints", "constraintExpressions")
    configuration, aliases, editable, constraints, rules = (SubElement(layer, tag) for tag in tags)
    columns = [name for name in table.columns if name != geometry_name(table)]
    for name in (unused_name("fid", columns), *columns):
        entry, text = fields.get(name), xml_text(name)
        kind, settings = widgets.get(name, ("TextEdit", {"IsMultiline": False}))
        if entry is not None and entry.classes:
            kind, settings = _choices({one: one for one in entry.classes})
        widget = SubElement(SubElement(configuration, "field", name=text), "editWidget", type=kind)
        add_options(SubElement(widget, "config"), settings)
        alias = _ALIASES.get(name, "") if entry is None else entry.header
        SubElement(aliases, "alias", field=text, name=xml_text(alias))
        SubElement(editable, "field", name=text, editable=str(int(name in {*fields, *widgets})))
        if entry is None:
            continue
        bounds = entry.comparisons(_quoted(name))
        kinds = (_NOT_NULL if is_required else 0) + (_EXPRESSION if bounds else 0)
        # Bounds only warn, so that no true value is kept out.
        strengths = {"notnull_strength": _HARD, "exp_strength": _SOFT}
        SubElement(constraints, "constraint", strengths, field=text, constraints=str(kinds))
        if bounds:
            rule = f"{_quoted(name)} IS NULL OR ({' AND '.join(bounds)})"
            SubElement(rules, "constraint", field=text, exp=rule, desc=f"Enter {entry.rule}.")


def _choices(values: Mapping[str, str]) -> tuple[str, dict]:
    """A list to choose from, whose first entry takes a choice back."""
    empty = {"": "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"}  # QGIS's own word for no value.
    return "ValueMap", {"map": [empty, *({label: value} for label, value in values.items())]}


def _quoted(name: str) -> str:
    """A column in an expression, whatever its name holds."""
    return '"' + xml_text(name).replace('"', '""') + '"'


def _new_form(layer: Element) -> Element:
    SubElement(layer, "editorlayout").text = "tablayout"
    return SubElement(layer, "attributeEditorForm")


def _group(parent: Element, name: str, when: str = "", is_tab: bool = False) -> Element:
    return SubElement(
        parent,
        "attributeEditorContainer",
        name=xml_text(name),
        groupBox=str(int(not is_tab)),
        columnCount="1",
        showLabel="1",
        visibilityExpressionEnabled=str(int(bool(when))),
        visibilityExpression=when,
    )


def _show(parent: Element, names: Sequence[str]) -> None:
    for name in names:
        SubElement(parent, "attributeEditorField", name=xml_text(name), showLabel="1")
