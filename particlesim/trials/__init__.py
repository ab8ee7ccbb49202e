"""Frames in batches, on workers, scored with intervals."""
