"""A live link of SimPy agents."""
