"""Regenerates the figures and tables of the paper by Wang and Wu."""
