"""`trace`: the trajectories of single molecules."""
