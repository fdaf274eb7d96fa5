"""Polygons and piecewise-linear fits."""
