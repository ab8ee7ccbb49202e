"""A hand-built chain: molecules switch between two states, and decay in the second."""

import numpy as np

from analytic import Chain, Releases, state_space
from particlesim import simulate

dt, forward, backward, decay = 1e-3, 2.0, 1.0, 0.5  # s, and three rates in 1/s
rates = np.array([[-forward, backward], [forward, -backward - decay]])  # column j to row i
chain = Chain(np.eye(2) + rates * dt, inlet=0, observed=[1], dt=dt)

releases = Releases(steps=[0, 2500], counts=[1000, 400])
counts = simulate(chain, releases, sample_every=1000, samples=6, seed=1)

inputs = np.bincount(releases.steps, releases.counts, minlength=6000)
expected = state_space(chain, inputs, every=1000)[1:] @ chain.h
print("counted ", counts)
print("expected", expected.round(1))
