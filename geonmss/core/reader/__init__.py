"""Reading the tables that come back from crews and laboratories."""
