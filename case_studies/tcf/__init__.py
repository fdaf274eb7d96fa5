"""Time-coupling flexibility, (52)-(56). `study` is the way in."""
