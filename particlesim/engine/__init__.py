"""Exact engines that move molecules through a `Chain`."""
