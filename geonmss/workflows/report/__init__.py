"""The page that is handed in."""
