"""The paper's straight duct: its chain, and its grids."""
