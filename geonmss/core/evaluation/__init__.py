"""Indices, a design's properties, hulls and cells, comparisons and sample sizes."""
