"""LPs whose columns lie, two by two, in polygons that only a few constraints join."""
