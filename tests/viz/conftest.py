from tests.viz.phone import browser, downloads, phone  # noqa: F401
