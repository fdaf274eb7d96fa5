"""The contract of a DER block, the registry of kinds, and one file a kind."""

from vppmodels.moved import moved_names

__getattr__ = moved_names(__name__)
