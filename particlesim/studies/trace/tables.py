"""Trajectories' states as positions and words."""

import numpy as np
import pandas as pd

from analytic.aliases import Integers
from analytic.chain import sensor_of_states
from analytic.timeline import Timeline
from particlesim.engine.trajectories import Trajectories

_LEAVING = {"binding": "unbind", "passive": "leave"}
_ENTERING = {"binding": "bind", "passive": "enter", "absorbing": "absorb"}


def trajectory_table(
    followed: Trajectories, timeline: Timeline, events: pd.DataFrame, every: int
) -> pd.DataFrame:
    grid = timeline.grid_at(0).reading()
    kinds = {each.sensor for each in grid.sensors}
    molecule, step, state = np.concatenate(followed.snapshots).T
    table = _locate(timeline, step, state).assign(molecule=molecule, step=step)
    degraded = np.isin(molecule, events["molecule"][events["event"] == "degrade"])
    table["state"] = np.select(
        [(state < 0) & degraded, state < 0, table["bound"] == 1],
        ["degraded", "flowed_out", "bound"],
        "free",
    )
    if "absorbing" in kinds:
        table = _ending_at_absorption(table, followed, timeline, every)
    table["time"], table["inside"] = table["step"] * grid.dt, table["kind"] == "passive"
    across = [each.column for each in grid.outline().across]
    columns = ["molecule", "time", "position", "state", *across, *grid.labels()]
    columns += ["inside"] * ("passive" in kinds) + ["sensor"] * (len(grid.sensors) > 1)
    return table[columns].sort_values(["molecule", "time"], ignore_index=True)


def _ending_at_absorption(
    table: pd.DataFrame, followed: Trajectories, timeline: Timeline, every: int
) -> pd.DataFrame:
    """Give each absorbed molecule one last row.

    The engine holds it until the next sample, which may be many recorded times later, or none.
    """
    molecule, step, _, after = np.concatenate(followed.changes).T
    hits = _locate(timeline, step, after).assign(molecule=molecule, step=step + -step % every)
    held = pd.concat([each[each["kind"] == "absorbing"] for each in (hits, table)])
    last = held.drop_duplicates("molecule").assign(state="absorbed")
    return pd.concat([table[table["kind"] != "absorbing"], last])


def event_table(followed: Trajectories, timeline: Timeline, molecules: Integers) -> pd.DataFrame:
    """A molecule that goes from one sensor straight to another has a row for each."""
    grid = timeline.grid_at(0).reading()
    molecule, step, before, after = np.concatenate(followed.changes).T
    source, target = (
        _locate(timeline, step, each).assign(molecule=molecule, step=step)
        for each in (before, after)
    )
    # The chain has one way out, so which loss it was is drawn from their rates.
    decayed = followed.rng.random(step.size) < source["decay"]
    lost = source.assign(event=np.where(decayed, "degrade", "exit"), sensor=np.nan)[after < 0]
    left = source.assign(event=source["kind"].map(_LEAVING))[
        source["sensor"].notna() & (after >= 0)
    ]
    # An absorbed molecule may have come from the cell before the receiver.
    place = source["position"].mask(target["kind"] == "absorbing", target["position"])
    entered = target.assign(event=target["kind"].map(_ENTERING), position=place)
    steps = followed.release_steps
    stretches = np.searchsorted(timeline.starts, steps, side="right") - 1
    used, which = np.unique(stretches, return_inverse=True)
    inlets = np.array([timeline.grids[each].outline().source for each in used])[which]
    releases = {"molecule": molecules, "step": steps, "position": inlets, "event": "release"}
    changes = [left, entered[target["sensor"].notna()], lost]
    table = pd.concat([pd.DataFrame(releases), *(each for each in changes if len(each))])
    table = table.reindex(columns=[*releases, *["sensor"] * (len(grid.sensors) > 1)])
    table.insert(1, "time", table["step"] * grid.dt)
    return table.sort_values(["molecule", "step"], ignore_index=True)


def _locate(timeline: Timeline, steps: Integers, states: Integers) -> pd.DataFrame:
    """What each state is, in the grid that led up to its step; NaN for a molecule that is gone.

    `sensor` is the number of the one that counts it, and `kind` that one's.
    """
    first = timeline.grid_at(0).reading()
    across = [each.column for each in first.outline().across]
    names = ["position", *across, *first.labels(), "bound", "sensor", "decay"]
    values = np.full((states.size, len(names)), np.nan)
    stretches = np.searchsorted(timeline.starts, steps) - 1
    for stretch in np.unique(stretches):
        grid = timeline.grids[stretch]
        known, sensors = grid.states(), sensor_of_states(grid.chain())[:-1]
        losing = np.bincount(known.sources, known.rates * (known.targets == known.size), known.size)
        decay = grid.degradation / np.maximum(losing, grid.degradation or 1.0)
        rows = (stretches == stretch) & (states >= 0)
        places = known.positions, known.across, *grid.labels().values()
        facts = np.column_stack(
            [*places, known.is_bound, np.where(sensors < 0, np.nan, sensors), decay]
        )
        values[rows] = facts[states[rows]]
    table = pd.DataFrame(values, columns=names)
    return table.assign(kind=table["sensor"].map(dict(enumerate(s.sensor for s in first.sensors))))
