"""The questions of an XLSForm that take measurements, and its repeats for subplots and trees.

The form works out each site's value from its repeats. So the main table of an export is all that
an estimate needs, and an empty plot has its 0.
"""

from geonmss.core.field.entry import STATUSES, Entry, by_repeat
from geonmss.core.layers import schema
from geonmss.core.layers.form_text import HELPER_PREFIX, field_names, label_text
from geonmss.core.plots.columns import SUBPLOT
from geonmss.io.names import unused_name

Row = dict[str, str]

_IS_SAMPLED = f"${{{schema.STATUS}}} = '{STATUSES[0]}'"


def from_site(column: str) -> str:
    """The expression for a column of the chosen site's row among the choices."""
    return f"instance('sites')/root/item[name = ${{{schema.SITE_ID}}}]/{column}"


class Questions:
    """The `rows` of the survey sheet for these entries, and the `choices` that they use."""

    def __init__(self, found: list[Entry], has_subplots: bool) -> None:
        self.rows: list[Row] = []
        self.choices: list[Row] = []
        self._fields = field_names(entry.name for entry in found)
        self._taken = list(self._fields.values())
        self._site_values: list[Row] = []

        for entry in (entry for entry in found if entry.repeat is None):
            self._ask(entry, self._fields[entry.name], relevant=_IS_SAMPLED)
        lists = by_repeat(found)
        if has_subplots and lists:
            self._add_subplots(lists.pop(SUBPLOT, []), lists)
        else:
            for repeat, listed in lists.items():
                self._add_list(repeat, listed, _IS_SAMPLED)
        if any(row["type"].endswith("yes_no") for row in self.rows):
            self.choices += [{"list_name": "yes_no", "name": w, "label": w} for w in ("yes", "no")]
        self.rows += self._site_values

    def _name(self, wanted: str) -> str:
        self._taken.append(name := unused_name(wanted, self._taken))
        return name

    def _ask(self, entry: Entry, field: str, **more: str) -> None:
        """A value is not required, since it may come later from a laboratory."""
        row = {"type": "integer" if entry.is_whole else "decimal", "name": field}
        row["label"] = label_text(entry.header)
        if entry.classes:
            row["type"] = f"select_one {field}_classes"
            self.choices += [
                {"list_name": f"{field}_classes", "name": name, "label": label_text(name)}
                for name in entry.classes
            ]
        elif bounds := entry.comparisons("."):
            row["hint"] = f"{entry.rule.capitalize()}."
            row["constraint"] = " and ".join(bounds)
            row["constraint_message"] = (
                f"Enter {entry.rule}. If yours is right, leave this empty and put it in the notes."
            )
        self.rows.append(row | more)

    def _add_list(self, repeat: str, listed: list[Entry], relevant: str) -> None:
        """A repeat with as many rows as the crew adds. Enketo starts with one, so it asks first."""
        name = self._name(field_names([repeat])[repeat])
        has_any = self._name(f"{HELPER_PREFIX}any_{name}")
        label = label_text(repeat)
        self.rows += [
            {
                "type": "select_one yes_no",
                "name": has_any,
                "label": f"Is there any {label} to record here?",
                "required": "yes",
                "relevant": relevant,
            },
            {
                "type": "begin_repeat",
                "name": name,
                "label": label,
                "relevant": f"${{{has_any}}} = 'yes'",
            },
        ]
        for entry in listed:
            self._ask(
                entry, field := self._name(f"{name}_{self._fields[entry.name]}"), required="yes"
            )
            count = f"count(${{{field}}}[. != ''])"
            if entry.is_summed:
                self._add_site_value(entry, f"if({count} > 0, sum(${{{field}}}[. != '']), 0)")
            else:
                mean = f"sum(${{{field}}}[. != '']) div {count}"
                self._add_site_value(entry, f"if({count} > 0, {mean}, '')")
        self.rows.append({"type": "end_repeat"})

    def _add_subplots(self, listed: list[Entry], lists: dict[str, list[Entry]]) -> None:
        """A repeat with a row for each subplot that has ground to search."""

        def own(column: str) -> str:
            return f"selected-at({from_site(column)}, position(..) - 1)"

        self.rows += [
            {
                "type": "calculate",
                "name": "form_subplots",
                "calculation": f"count-selected({from_site('subplots')})",
            },
            {
                "type": "begin_repeat",
                "name": "subplots",
                "label": "Subplot",
                "repeat_count": "${form_subplots}",
                "relevant": _IS_SAMPLED,
            },
            {"type": "calculate", "name": SUBPLOT, "calculation": own("subplots")},
            {"type": "calculate", "name": "form_area", "calculation": own("areas")},
            {
                "type": "note",
                "name": "form_subplot",
                "label": f"Subplot ${{{SUBPLOT}}}, with ${{form_area}} m² to search.",
            },
        ]
        for entry in listed:
            self._ask(entry, field := self._name(f"{SUBPLOT}_{self._fields[entry.name]}"))
            if entry.classes:
                continue
            value = f"sum(${{{field}}})"
            if not entry.is_summed:
                # A subplot that the frame's edge cuts counts for as much ground as it has.
                weighted = self._name(f"{HELPER_PREFIX}{field}_by_area")
                product = f"if(${{{field}}} = '', 0, ${{{field}}} * ${{form_area}})"
                self.rows.append({"type": "calculate", "name": weighted, "calculation": product})
                value = f"sum(${{{weighted}}}) div sum(${{form_area}})"
            is_complete = f"count(${{{field}}}[. != '']) = ${{form_subplots}}"
            self._add_site_value(entry, f"if({is_complete}, {value}, '')")
        for repeat, inner in lists.items():
            self._add_list(repeat, inner, "")
        self.rows.append({"type": "end_repeat"})

    def _add_site_value(self, entry: Entry, calculation: str) -> None:
        """The site's own value, and a note that shows the crew how it came about."""
        if entry.classes:
            return
        field, how = self._fields[entry.name], "sum" if entry.is_summed else "mean"
        self._site_values += [
            {
                "type": "calculate",
                "name": field,
                "calculation": calculation,
                "relevant": _IS_SAMPLED,
            },
            {
                "type": "note",
                "name": self._name(f"{HELPER_PREFIX}show_{field}"),
                "label": f"The {how} of {label_text(entry.header)} at this site is ${{{field}}}.",
                "relevant": f"${{{field}}} != ''",
            },
        ]
