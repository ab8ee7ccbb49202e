"""What to simulate: the settings, their sweep, and their files."""
