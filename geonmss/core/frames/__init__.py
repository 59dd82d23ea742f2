"""Candidate units, and restricting them."""
