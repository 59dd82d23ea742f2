"""Plots with an extent: where their centres fall, and the ground that each one covers."""
