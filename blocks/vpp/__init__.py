"""A virtual power plant: in detail, as a flexibility set, and as an offer."""

from vppmodels.moved import moved_names

__getattr__ = moved_names(__name__)
