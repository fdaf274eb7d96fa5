"""Forecast errors: what a model of them offers, and the fit of a Gaussian mixture."""

from vppmodels.uncertainty.fitting import fit_errors
from vppmodels.uncertainty.mixture import Mixture
from vppmodels.uncertainty.models import Empirical, ErrorModel, MomentBound

__all__ = ["Empirical", "ErrorModel", "Mixture", "MomentBound", "fit_errors"]
