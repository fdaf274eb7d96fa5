"""Deliverable flexibility of virtual power plants."""
