"""Forecast errors as Gaussian mixtures: fitting, quantiles and samples."""

from vppmodels.uncertainty.fitting import fit_errors
from vppmodels.uncertainty.mixture import Mixture

__all__ = ["Mixture", "fit_errors"]
