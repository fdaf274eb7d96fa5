"""Reads users' tables and time series, and writes results."""

from vppmodels.io.dialect import Dialect
from vppmodels.io.prices import read_prices
from vppmodels.io.reading import read_table
from vppmodels.io.results import write_results
from vppmodels.io.schedules import read_schedule
from vppmodels.io.series import read_series
from vppmodels.io.table import Table

__all__ = [
    "Dialect",
    "Table",
    "read_prices",
    "read_schedule",
    "read_series",
    "read_table",
    "write_results",
]
