"""The field sheet, statuses and returned results."""
