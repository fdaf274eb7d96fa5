"""The parts of a transmission system."""

from vppmodels.moved import moved_names

__getattr__ = moved_names(__name__)
