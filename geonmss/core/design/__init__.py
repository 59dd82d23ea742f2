"""Probabilities, strata and legacy sites; building, drawing and ordering."""
