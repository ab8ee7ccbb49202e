"""Trajectories' states as positions and words."""

import numpy as np
import pandas as pd

from analytic.aliases import Integers
from analytic.timeline import Timeline
from particlesim.engine.trajectories import Trajectories


def trajectory_table(
    followed: Trajectories, timeline: Timeline, events: pd.DataFrame
) -> pd.DataFrame:
    molecule, step, state = np.concatenate(followed.snapshots).T
    places = _locate(timeline, step, state)
    words = np.where(places.pop("bound") == 1, "bound", "free").astype(object)
    degraded = np.isin(molecule, events["molecule"][events["event"] == "degrade"])
    words[state < 0] = np.where(degraded[state < 0], "degraded", "flowed_out")
    table = places.drop(columns=["seen", "decay"])
    table.insert(0, "molecule", molecule)
    table.insert(1, "time", step * timeline.at(0).dt)
    table.insert(3, "state", words)
    return table.sort_values(["molecule", "time"], ignore_index=True)


def event_table(followed: Trajectories, timeline: Timeline, molecules: Integers) -> pd.DataFrame:
    channel = timeline.at(0)
    molecule, step, before, after = np.concatenate(followed.changes).T
    source = _locate(timeline, step, before)
    away, towards = ("leave", "enter") if channel.sensor == "passive" else ("unbind", "bind")
    # The chain has one way out, so which loss it was is drawn from their rates.
    decayed = followed.rng.random(step.size) < source["decay"]
    words = np.select(
        [(after < 0) & decayed, after < 0, source["seen"] == 1], ["degrade", "exit", away], towards
    )
    changes = {"molecule": molecule, "step": step, "position": source["position"], "event": words}
    steps = followed.release_steps
    releases = {"molecule": molecules, "step": steps, "position": 0.0, "event": "release"}
    table = pd.concat([pd.DataFrame(releases), pd.DataFrame(changes)])
    table.insert(1, "time", table["step"] * channel.dt)
    return table.sort_values(["molecule", "step"], ignore_index=True)


def _locate(timeline: Timeline, steps: Integers, states: Integers) -> pd.DataFrame:
    """What each state is, in the grid that led up to its step; NaN for a molecule that is gone."""
    across = ["y", "z"][: timeline.at(0).states().across.shape[1]]
    names = ["position", *across, "bound", "seen", "decay"]
    values = np.full((states.size, len(names)), np.nan)
    stretches = np.searchsorted(timeline.starts, steps) - 1
    for stretch in np.unique(stretches):
        channel = timeline.channels[stretch]
        grid = channel.states()
        losing = np.bincount(grid.sources, grid.rates * (grid.targets == grid.size), grid.size)
        seen = np.isin(np.arange(grid.size), grid.observed)
        decay = channel.degradation / np.maximum(losing, channel.degradation or 1.0)
        rows = (stretches == stretch) & (states >= 0)
        facts = np.column_stack([grid.positions, grid.across, grid.is_bound, seen, decay])
        values[rows] = facts[states[rows]]
    return pd.DataFrame(values, columns=names)
