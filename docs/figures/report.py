"""Make docs/images/report.png: a report's first pages. Needs Chromium and pdftoppm on PATH."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps
from playwright.sync_api import sync_playwright

import geonmss as gn

ROOT = Path(__file__).parents[2]
LAYERS, PAGES, GAP = ROOT / "sample_layers", 3, 12

survey = gn.make_survey(
    LAYERS / "study_area.gpkg",
    30,
    strata="habitat",
    reserves=1,
    add_raster={"height": LAYERS / "elevation.tif"},
    balance_on="height",
    measure={"carbon": "t/ha", "condition": ["good", "poor"]},
    rng=1,
)
sites = survey.sites.query("role == 'base' or site_id == 'S07-R1'")
# The results are made up: carbon grows with height.
noise = np.random.default_rng(1).normal(0, 6, len(sites))
results = sites[["site_id"]].assign(
    status="sampled",
    carbon=(sites["height"] / 4 + noise).round(1),
    condition=np.where(noise > -3, "good", "poor"),
)
results.loc[results["site_id"] == "S07", results.columns[1:]] = "inaccessible", None, None

with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
    folder = Path(name)
    gn.write_report(folder / "report.html", gn.add_results(survey, results), title="Valley survey")
    page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
    page.goto((folder / "report.html").as_uri())
    page.pdf(path=folder / "report.pdf", format="A4")
    subprocess.run(["pdftoppm", "-png", "-r", "64", "report.pdf", "page"], cwd=folder, check=True)
    paths = sorted(folder.glob("page*"))[:PAGES]
    pages = [ImageOps.expand(Image.open(path), 1, "#999999") for path in paths]

picture = Image.new("RGB", (PAGES * (pages[0].width + GAP) - GAP, pages[0].height), "white")
for number, image in enumerate(pages):
    picture.paste(image, (number * (image.width + GAP), 0))
picture.quantize(128, Image.Quantize.FASTOCTREE).save(
    ROOT / "docs/images/report.png", optimize=True
)
