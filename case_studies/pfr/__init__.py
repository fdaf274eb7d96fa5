"""The P-Q flexibility range and the confidence surface."""
