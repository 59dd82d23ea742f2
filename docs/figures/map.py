"""Make docs/images/map.png: one field map, on a laptop and on a phone. Needs Chromium on PATH."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image, ImageDraw
from playwright.sync_api import sync_playwright

import geonmss as gn

ROOT = Path(__file__).parents[2]
HEIGHT, LAPTOP, PHONE, GAP, EDGE, SCALE = 580, 1060, 340, 24, 4, 1.5


def screenshot(browser, path, width):
    """The map after three sites were sampled and a fourth proved inaccessible."""
    page = browser.new_page(viewport={"width": width, "height": HEIGHT}, device_scale_factor=SCALE)
    page.goto(path.as_uri())
    for status in ("Sampled", "Sampled", "Sampled", "Inaccessible"):
        page.wait_for_timeout(700)  # The page ignores a second tap that comes too soon.
        page.locator(".next").click()
        page.wait_for_timeout(700)
        page.get_by_role("button", name=status, exact=True).click()
    if width == LAPTOP:
        page.reload()
    page.wait_for_timeout(1500)
    return Image.open(io.BytesIO(page.screenshot()))


def side_by_side(views):
    width = sum(view.width + 2 * EDGE + GAP for view in views) - GAP
    picture, left = Image.new("RGB", (width, views[0].height + 2 * EDGE), "white"), 0
    for view in views:
        box = [left, 0, left + view.width + 2 * EDGE - 1, picture.height - 1]
        picture.paste(view, (left + EDGE, EDGE))
        ImageDraw.Draw(picture).rounded_rectangle(box, 8, outline="#555555", width=EDGE + 1)
        left = box[2] + 1 + GAP
    return picture.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)


rivers = gn.read_frame(ROOT / "sample_layers" / "rivers.gpkg")
design = gn.build_design(gn.frame_from_lines(rivers, spacing=50, rng=1), 18, rng=1)
sites = gn.draw_sites(design, reserves=1, rng=1)
ground = ROOT / "sample_layers" / "elevation.tif"
with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    path = Path(folder) / "map.html"
    gn.map_sites(
        sites, design, lines=rivers, background=ground, columns=[], title="River survey"
    ).save(path)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    views = [screenshot(browser, path, LAPTOP), screenshot(browser, path, PHONE)]
side_by_side(views).save(ROOT / "docs" / "images" / "map.png", optimize=True)
