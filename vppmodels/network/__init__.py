"""Feeders, their load flow and their linear model."""
