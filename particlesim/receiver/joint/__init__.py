"""Detection and sensing for any alphabet, and for several transmitters at once."""
