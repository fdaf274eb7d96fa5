"""A case: its file, its checks, and the plant that it describes."""
