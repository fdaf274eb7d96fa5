"""Reads users' tables and time series, and writes results."""

from vppmodels.io.results import write_results

__all__ = ["write_results"]
