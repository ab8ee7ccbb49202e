"""Recorded molecules as figures, as an animation and as a page."""
