"""Blocks and pilots in, symbols and estimates out."""
