"""Running the commands, as a user types them."""

import subprocess
import sys

from click.testing import CliRunner

from geonmss.cli.main import main


def run(line, code=0):
    """What the command printed. It must end with this exit code."""
    result = CliRunner().invoke(main, line)
    assert result.exit_code == code, result.output
    return result.output


def run_apart(line, before="", **options):
    """Run a command in a process of its own, after the Python in `before`."""
    script = f"{before}\nfrom geonmss.cli.main import main\nmain()"
    words = [sys.executable, "-c", script, *line.split()]
    return subprocess.run(words, capture_output=True, text=True, errors="replace", **options)
