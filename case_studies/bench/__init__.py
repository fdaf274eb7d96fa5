"""The solver benchmark. `study` is the way in."""
