"""A point source and a spherical receiver in unbounded space."""
