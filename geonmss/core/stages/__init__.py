"""Two-stage surveys: areas are drawn first, and then units within each."""
