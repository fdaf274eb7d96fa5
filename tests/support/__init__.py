"""Builders and references shared by tests and benchmarks."""
