"""Several overlapping packets in one recording, decoded together."""
