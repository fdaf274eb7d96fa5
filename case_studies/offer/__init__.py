"""Builds the offer of a plant."""
