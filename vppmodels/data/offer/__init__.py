"""An offer as data, and its file."""
