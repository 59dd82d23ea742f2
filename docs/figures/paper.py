"""Save the pictures that paper.md's blocks draw, and the README's. Run it from the root."""

import re
import runpy
from pathlib import Path

from matplotlib.figure import Figure

import geonmss as gn

DOCS = Path("docs")

page = (DOCS / "paper.md").read_text(encoding="utf-8")
run_page = runpy.run_path("docs/extensions/notebook.py")["run_page"]
pictures = [output for block in run_page(page) for output in block if output.kind == "png"]
for name, picture in zip(re.findall(r"\((images/paper-.*)\)", page), pictures, strict=True):
    (DOCS / name).write_bytes(picture.content)

design = gn.build_design(
    gn.read_frame("sample_layers/meuse.gpkg"), 10, size="copper", method="nms", rng=1
)
sites = gn.draw_sites(design, rng=1)
figure = Figure((11, 5), layout="constrained")
ground, bars = figure.subplots(1, 2, width_ratios=[2, 3])
gn.plot_design(design, sites, ax=ground)
gn.plot_bars(design, sites, ax=bars).savefig(DOCS / "images" / "clusters-and-bars.png", dpi=80)
