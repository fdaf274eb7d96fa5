"""The linear network, the chance constraints and the allowance for the AC equations."""

from vppmodels.moved import moved_names

__getattr__ = moved_names(__name__)
