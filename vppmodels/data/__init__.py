"""Validated descriptions of cases and devices."""
