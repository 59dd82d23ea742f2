"""Whole jobs: from a source to a frame, a saved survey, a report or the study."""
