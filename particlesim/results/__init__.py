"""What a command produces, and its folder on disk."""
