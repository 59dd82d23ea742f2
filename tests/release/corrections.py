"""Released results that were wrong: each table's corrected columns, and why they had to change."""

CORRECTED = {}
