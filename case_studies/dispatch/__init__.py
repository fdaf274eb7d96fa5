"""Schedules at the PCC, their set-points, and the replay of those in AC."""
