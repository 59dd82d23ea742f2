"""A phone with no network, in headless Chromium.

Set GEONMSS_BROWSER=firefox to use the Firefox on PATH instead, through WebDriver BiDi. That needs a
Playwright no newer than the Firefox: 1.60 drives Firefox 153, and 1.66 does not. Set
GEONMSS_SCREENSHOTS to a folder to keep a picture of each test's last view.
"""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.populations import points

IS_FIREFOX = os.environ.get("GEONMSS_BROWSER") == "firefox"
_NAMES = ["chromium", "chromium-browser", "google-chrome", "chrome"]
PROGRAM = next(
    filter(None, map(shutil.which, ["firefox", "firefox-esr"] if IS_FIREFOX else _NAMES)), ""
)
_FIREFOX = {"channel": "moz-firefox", "firefox_user_prefs": {"permissions.default.geo": 1}}
# Without a graphics card, imitating one costs more than drawing the pages.
_CHROMIUM = {"args": ["--disable-gpu", "--disable-software-rasterizer"]}
_DEVICE = {} if IS_FIREFOX else {"is_mobile": True, "has_touch": True}
_IS_UNCOVERED = """(part) => [0.1, 0.5, 0.9].every((share) => {
    const box = part.getBoundingClientRect();
    const top = document.elementFromPoint(box.x + share * box.width, box.y + share * box.height);
    if (part.closest(".field-dock")) return part.contains(top);
    return top && !top.closest(".field-dock, .leaflet-control");
})"""
# A tap on nothing parts two deliberate taps, as a moment's wait would.
PAUSE = 'document.querySelector(".field-dock").click()'
_STOP_TIME = 'void Object.defineProperty(Event.prototype, "timeStamp", {get: () => 1})'
expect.set_options(timeout=20_000)


class Phone:
    """A page, with its script errors and the requests that it was refused."""

    def __init__(self, browser, folder, downloads):
        self.context = browser.new_context(viewport={"width": 390, "height": 844}, **_DEVICE)
        self.page, self.path = self.context.new_page(), folder / "map.html"
        self.errors, self.requests, self.downloads = [], [], downloads
        self.page.set_default_timeout(20_000)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.context.route(lambda url: url.startswith("http"), self._refuse)

    def _refuse(self, route):
        self.requests.append(route.request.url)
        route.abort()

    def open(self, field_map):
        field_map.save(self.path)
        self.page.goto(self.path.as_uri())
        return self.page

    def tap(self, target):
        """Tap a part of the page, or the dock's button with this name."""
        if isinstance(target, str):
            target = self.page.locator(".field-dock").get_by_role("button", name=target, exact=True)
        self.page.evaluate(PAUSE)
        target.click() if IS_FIREFOX else target.tap()

    def tap_twice(self, name):
        """Two quick taps on one spot of the screen, whatever lies there by the second."""
        box = self.page.locator(".field-dock").get_by_role("button", name=name).bounding_box()
        finger = self.page.mouse.click if IS_FIREFOX else self.page.touchscreen.tap
        self.page.evaluate(PAUSE)
        # The clock stands still, so that a busy computer's taps are quick too.
        self.page.evaluate(_STOP_TIME)
        for _ in range(2):
            finger(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def mark_next(self, status):
        self.tap(self.page.locator(".next"))
        name = self.page.locator(".field-popup h3").text_content()
        self.tap(status)
        return name

    def mark(self, name, status):
        self.page.get_by_label("Go to a site").select_option(name)
        self.tap(status)

    def show_list(self):
        if not self.page.locator(".field-list").count():
            self.tap(self.page.locator(".progress"))
        return self.page.locator(".field-list")

    def saved_file(self, button="Save as CSV"):
        self.show_list()
        return self.download(button)

    def tap_site(self, name):
        self.tap(self.page.locator(".site-pin").get_by_text(name, exact=True))
        expect(self.page.locator(".field-popup h3")).to_have_text([name])
        return self.page.locator(".field-popup")

    def download(self, button):
        """The file that a button saves. Firefox tells of no download, so the folder is watched."""
        earlier = set(self.downloads.iterdir())
        self.tap(button)
        for _ in range(1000):
            self.page.wait_for_timeout(20)
            for path in set(self.downloads.iterdir()) - earlier:
                if path.suffix in ("", ".csv") and path.stat().st_size:
                    return Path(shutil.copy(path, self.path.with_name("visits.csv")))
        pytest.fail("Nothing was saved.")

    def stand_at(self, x, y, accuracy=5):
        here = points([(x, y)]).to_crs(4326).geometry[0]
        self.context.grant_permissions(["geolocation"])
        self.context.set_geolocation(
            {"longitude": here.x, "latitude": here.y, "accuracy": accuracy}
        )

    def is_uncovered(self, selector):
        """Whether this part is on the screen, with no control or other panel over it."""
        return self.page.locator(selector).first.evaluate(_IS_UNCOVERED)


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    if not PROGRAM:
        pytest.skip("The browser is not on PATH.")
    with sync_playwright() as playwright:
        kind = playwright.firefox if IS_FIREFOX else playwright.chromium
        options = _FIREFOX if IS_FIREFOX else _CHROMIUM
        yield kind.launch(executable_path=PROGRAM, downloads_path=downloads, **options)


@pytest.fixture
def phone(browser, downloads, tmp_path, request):
    phone = Phone(browser, tmp_path, downloads)
    yield phone
    if folder := os.environ.get("GEONMSS_SCREENSHOTS"):
        phone.page.wait_for_timeout(500)
        phone.page.screenshot(path=Path(folder) / f"{request.node.name}.png")
    phone.context.close()
    assert phone.errors == []
