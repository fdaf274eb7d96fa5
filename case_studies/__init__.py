"""Studies composed from the blocks, and the bundled cases."""
