"""The cost curve of each period."""
