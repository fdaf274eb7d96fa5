"""Solver back ends and algorithms that know nothing of power systems."""
