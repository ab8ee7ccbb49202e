"""A recording's states as positions and words."""

import numpy as np
import pandas as pd

from analytic.aliases import Floats, Integers
from analytic.grid import build_grid
from analytic.timeline import Timeline
from particlesim.engine.recorder import Recorder


def trajectory_table(recorder: Recorder, timeline: Timeline) -> pd.DataFrame:
    molecule, step, state = np.concatenate(recorder.snapshots).T
    positions, kinds = _locate(timeline, step, state)
    table = pd.DataFrame(
        {
            "molecule": molecule,
            "time": step * timeline.at(0).dt,
            "position": positions,
            "state": np.array(["free", "bound", "flowed_out"], dtype=object)[kinds],
        }
    )
    return table.sort_values(["molecule", "time"], ignore_index=True)


def event_table(
    recorder: Recorder, timeline: Timeline, molecules: Integers, release_steps: Integers
) -> pd.DataFrame:
    molecule, step, before, after = np.concatenate(recorder.changes).T
    changes = {
        "molecule": molecule,
        "step": step,
        "position": _locate(timeline, step, before)[0],
        "event": np.array(["unbind", "bind", "exit"], dtype=object)[
            _locate(timeline, step, after)[1]
        ],
    }
    releases = {"molecule": molecules, "step": release_steps, "position": 0.0, "event": "release"}
    table = pd.concat([pd.DataFrame(releases), pd.DataFrame(changes)])
    table.insert(1, "time", table["step"] * timeline.at(0).dt)
    return table.sort_values(["molecule", "step"], ignore_index=True)


def _locate(timeline: Timeline, steps: Integers, states: Integers) -> tuple[Floats, Integers]:
    """Positions, and 0 for free, 1 for bound or 2 for gone, in the grid that led to each step."""
    positions, kinds = np.full(states.size, np.nan), np.full(states.size, 2)
    stretches = np.searchsorted(timeline.starts, steps) - 1
    for stretch in np.unique(stretches):
        grid = build_grid(timeline.channels[stretch])
        rows = (stretches == stretch) & (states >= 0)
        positions[rows], kinds[rows] = grid.positions[states[rows]], grid.is_bound[states[rows]]
    return positions, kinds
