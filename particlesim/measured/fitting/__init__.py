"""From a `Recording` to physical parameters."""
