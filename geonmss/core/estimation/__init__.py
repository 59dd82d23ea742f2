"""A weighted sample, and the statistics and variances that are made from it."""
