"""A graph of pipes and ducts, each of which is one-dimensional."""
