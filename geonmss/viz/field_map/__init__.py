"""The field map's scripts and style. `page.py` puts them into the page."""
