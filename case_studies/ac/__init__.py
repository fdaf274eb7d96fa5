"""The P-Q range under the AC equations, by sequential linear programming."""
