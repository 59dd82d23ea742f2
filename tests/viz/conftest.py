from tests.viz.phone import browser, phone  # noqa: F401
