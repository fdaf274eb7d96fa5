"""Checks of results that share no code with the blocks."""
