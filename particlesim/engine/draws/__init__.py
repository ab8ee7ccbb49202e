"""Exact random draws, for the kernels."""
