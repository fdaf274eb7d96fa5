"""Gaussian mixtures of forecast errors."""
