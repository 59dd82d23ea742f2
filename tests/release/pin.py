"""Print the pin of the geonmss that is imported: `python -m tests.release.pin > COMMIT.json`."""

import json
import warnings

from tests.release import results, surface


def pin():
    commands = surface.command_names()
    return {
        "functions": {name: surface.arguments(name) for name in surface.function_names()},
        "commands": {name: surface.flags(name) for name in commands},
        "positionals": {name: surface.positionals(name) for name in commands},
        "results": {name: call() for name, call in results.FLAT_RESULTS.items()},
        "tables": {name: results.by_column(call()) for name, call in results.TABLES.items()},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in items.items())
        + "\n }"
        for part, items in pin().items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
