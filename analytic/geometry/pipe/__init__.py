"""A round pipe: its chain, its grid and its closed forms."""
