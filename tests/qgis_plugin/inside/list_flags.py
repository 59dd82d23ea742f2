"""Print each parameter that stands for a flag: its command, flag, words, and whether it repeats."""

import json
import os

from harness import plugin

flag_of = __import__("geonmss_qgis.parameters").parameters.flag_of
rows = []
for algorithm in plugin.provider.algorithms():
    for parameter in algorithm.parameterDefinitions() if algorithm.name() != "setup" else ():
        marks, kind = parameter.metadata(), parameter.type()
        repeats = (
            kind in ("matrix", "multilayer")
            or (kind == "field" and parameter.allowMultiple())
            or (marks.get("numbers") and not marks["joined"])
            or marks.get("texts")
        )
        if not marks.get("by_hand"):
            words = parameter.options() if kind == "enum" else []
            rows.append([algorithm.subcommand, flag_of(parameter), words, bool(repeats)])
print(json.dumps(rows), flush=True)
os._exit(0)
