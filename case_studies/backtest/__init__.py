"""Scheduling and operating a plant through past days, each from what was known before it."""
