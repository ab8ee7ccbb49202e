"""From a `Recording` to its symbols, with no physical parameters."""
