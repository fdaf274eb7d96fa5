"""Pyomo blocks: the only place where a constraint is written."""
