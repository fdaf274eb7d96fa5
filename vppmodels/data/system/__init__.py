"""A transmission system: its files, its checks and its schedule."""
