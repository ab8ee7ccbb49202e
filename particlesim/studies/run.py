"""Run a scenario's sweep."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

import pandas as pd

from analytic.inputs.fields import settle
from analytic.parameters import PARAMETERS, in_usual_order
from particlesim.link.medium import LIVE_SOURCES
from particlesim.receiver.kinds import declared
from particlesim.results.result import Result, Tables
from particlesim.scenario.definition import Scenario
from particlesim.scenario.keys import TRANSMITTER
from particlesim.scenario.points import Point
from particlesim.studies.common import Options, Outcomes, points_of, run_study, takes_options
from particlesim.trials.batch import receiver_of, transmit
from particlesim.trials.own import OwnCode
from particlesim.trials.rows import frame_table, iteration_rows, result_row, swept_columns


@takes_options
def run(scenario: Scenario, **options: Unpack[Options]) -> Result:
    """Run the trials of every sweep point.

    Keyword Args:
        workers: Threads; by default one for each core. Results do not depend on it.
        scheduler: A Dask cluster, or the address of its scheduler, to run on instead.
        receivers: Your own receivers, by the name that `receiver.kind` gives them.
        agents: Your own agents, as for `Link.add`. All act, unless `link.agents` names some.
        policies: Your own policies, by the name that `link.policy` gives them. Any of these three
            gets those of the scenario's `parameters` that its further arguments name.
        out: A folder for the tables and `run.json`, or True for a free one under `results/`.
            A run that was cut short resumes from it.
        overwrite: Replace a different run in `out`.
        progress: Show what is going on, on standard error.

    Returns:
        The table "results", one row per point, and for the DFE also "iterations". A live link
        adds the "timeline" and "log" of its first frame, with the rows of every transmitter.
        With `run.frames`, "frames" has a row for each trial.

    >>> from particlesim import RunSettings
    >>> run(Scenario(run=RunSettings(trials=10))).table[["engine", "bits"]]
      engine   bits
    0  tally  10000
    """

    points_of(scenario)
    own = OwnCode.of(options)
    if own.agents and scenario.link.agents is None and "link.agents" not in scenario.sweep:
        # So that the stored scenario says which acted.
        given, link = scenario, replace(scenario.link, agents=tuple(own.agents))
        scenario = replace(scenario, link=link)
        settle(scenario, warnings=given.warnings, stock=given.stock)

    def tabulate(outcomes: Outcomes) -> Tables:
        results, iterations, frames = [], [], []
        for point in scenario.points:
            swept, outcome = swept_columns(point, scenario.axes), outcomes[point]
            results.append(swept | result_row(outcome))
            iterations += [swept | row for row in iteration_rows(outcome)]
            if outcome.rows:
                table = frame_table(outcome)
                frames.append(table.assign(**swept)[[*swept, *table]])
        tables = {"results": pd.DataFrame(results), "iterations": pd.DataFrame(iterations)}
        as_run = [outcomes[point].point for point in scenario.points]
        tables |= {"frames": pd.concat(frames, ignore_index=True)} if frames else {}
        tables |= _first_frame(as_run, own)
        return {name: table for name, table in tables.items() if len(table)}

    outputs = ["results", "iterations", "ber", "accuracy", "tradeoff", "timeline", "log"]
    listed = in_usual_order(n for p in scenario.points for n in p.receiver.estimated if "." in n)
    outputs += [f"{name}_rmse" for name in dict.fromkeys([*PARAMETERS, *listed])]
    outputs += ["frames"] * any(point.run.frames for point in scenario.points)
    outputs += ["hops"] * bool(scenario.relays)
    outputs += [f"timeline_{number}" for number in range(len(scenario.transmitters))]
    return run_study("run", scenario, scenario.points, tabulate, outputs, options)


def _first_frame(points: list[Point], own: OwnCode) -> Tables:
    """Trial 0 through the link, of the liveliest point; nothing for a static scenario."""

    def liveliness(point: Point) -> tuple[bool, bool]:
        return point.is_closed_loop, declared(point.receiver.kind).is_tracking

    live = [p for p in points if p.run.source in LIVE_SOURCES]
    live = [p for p in live if p.events or p.link.agents or any(liveliness(p))]
    if not live:
        return {}
    point = max(live, key=liveliness)
    transmission = transmit(point, own, 0, receiver_of(point, own))
    swept = swept_columns(point, [key for key in point.swept if key != TRANSMITTER])
    timeline = pd.concat([each.timeline for each in transmission.transmitters], ignore_index=True)
    return {"timeline": timeline.assign(**swept), "log": transmission.log}
