"""Make docs/images/report.png: a report's first pages. Needs Chromium and pdftoppm on PATH."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageOps
from playwright.sync_api import sync_playwright

import geonmss as gn

ROOT = Path(__file__).parents[2]
LAYERS, PAGES, GAP = ROOT / "sample_layers", 3, 12

survey = gn.make_survey(LAYERS / "study_area.gpkg", 30, strata="habitat", reserves=1, rng=1)
sites = gn.add_raster_values(survey.sites, LAYERS / "elevation.tif", column="height")
sites = sites[(sites["role"] == "base") | (sites["site_id"] == "S07-R1")]
results = sites[["site_id", "height"]].assign(status="sampled")
results.loc[results["site_id"] == "S07", ["height", "status"]] = None, "inaccessible"

with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
    folder = Path(name)
    gn.write_report(folder / "report.html", survey, results=results, title="Valley survey")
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
