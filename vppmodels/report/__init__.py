"""Offline HTML reports, and the form that results take in notebooks."""
