"""Can the Gaussian model be trusted on a scenario?"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

from analytic.ber import dfe_ber
from analytic.chain import MAX_MOLECULES
from analytic.frame import Frame
from analytic.inputs.checks import real
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import settle
from particlesim.progress import counted, showing
from particlesim.receiver.kinds import declared
from particlesim.results.result import Result, Tables
from particlesim.scenario.definition import Scenario
from particlesim.scenario.keys import HOP
from particlesim.scenario.points import Point
from particlesim.studies.common import Options, Outcomes, points_of, run_study, takes_options
from particlesim.studies.validate.counts import count_tables
from particlesim.studies.validate.engines import FALSE_ALARM, check_engines, check_timeline
from particlesim.studies.validate.rare import stand_in
from particlesim.trials.intervals import ratio_interval
from particlesim.trials.pools import worker_count
from particlesim.trials.rows import Row, result_row, swept_columns, with_interval

_SWEEP_FACTORS = (1 / 24, 1 / 12, 1 / 3, 2.5)  # about 2400: 100, 200, 800 and 6000
_GAUSSIAN = {"run.source": "gaussian"}
_UNTOLD = "too few errors to tell"
_OUTPUTS = (
    "validation", "engines", "moments", "histogram", "correlation",
    "ratio", "ber", "accuracy", "report",
)  # fmt: skip


@takes_options
def validate(scenario: Scenario, *, tolerance: float = 0.2, **options: Unpack[Options]) -> Result:
    """Test the engines, and compare the receiver's scores on particles and the Gaussian model.

    The model *holds* at a point if the whole 95% interval of the particle-to-Gaussian BER ratio
    lies within a factor 1 + `tolerance` of one, and *fails* if all of it lies outside. Where
    counting cannot tell, importance sampling does if it can. Without a sweep, N_tx is swept about
    the scenario's value, for all transmitters by one factor. The other options are those of `run`.

    Returns:
        The tables "validation" (one row per point), "engines" (one row per test; see its column
        `passed`), "moments", "histogram" and "correlation".

    >>> from particlesim import load_scenario
    >>> short = {"channel.length": "6 um", "channel.distance": "3 um", "run.trials": 2}
    >>> result = validate(load_scenario("base", short | {"receiver.candidates": "3 um"}))
    >>> bool(result.tables["engines"]["passed"].all())
    True
    """
    tolerance = real("--tolerance", tolerance, positive=True)
    workers = worker_count(options.get("workers"))
    own_points, scenario = points_of(scenario), _with_particles_and_sweep(scenario)
    shown = scenario.points[3 * len(scenario.points) // 4]  # in the default sweep, its own N_tx
    if not all(point.frame.data_symbols for point in scenario.points):
        raise refusal("validate compares error rates.", advice="Set {frame.data_symbols} above 0.")
    if any(point.is_closed_loop for point in scenario.points):
        raise refusal("The Gaussian model has no closed loop.", fix={"link.policy": "fixed"})

    def tabulate(outcomes: Outcomes) -> Tables:
        rows = [
            swept_columns(point, dict.fromkeys(["frame.molecules", *scenario.axes]))
            | _row(point, rare, outcomes, tolerance)
            for point, rare in zip(scenario.points, stand_ins, strict=True)
        ]
        engines = _engine_table(scenario, workers)
        return {"validation": pd.DataFrame(rows), "engines": engines} | count_tables(
            shown.hops[0].by_species()[0], workers
        )

    own = options.get("receivers", {})
    with showing(options.get("progress", False)):
        stand_ins = counted(
            "Choosing the estimators", scenario.points, lambda p: stand_in(p, own, tolerance)
        )
    particles = [*scenario.points, *filter(None, stand_ins)]
    points = [each for point in particles for each in (point, point.changed(_GAUSSIAN))]
    details = {"tolerance": tolerance, "shown": swept_columns(shown, scenario.axes)}
    return run_study(
        "validate", scenario, points, tabulate, _OUTPUTS, options, own_points, **details
    )


def _with_particles_and_sweep(scenario: Scenario) -> Scenario:
    sweep = dict(scenario.sweep)
    engines = [s for s in sweep.pop("run.source", [scenario.run.source]) if s != "gaussian"]
    if len(engines) > 1:
        sweep["run.source"] = engines
    changes: dict[str, Any] = {"sweep": sweep} if sweep else _release_sweep(scenario)
    run = replace(scenario.run, source=engines[0] if engines else "particle")
    changed = replace(scenario, run=run, **changes)
    settle(changed, warnings=scenario.warnings)
    return changed


def _release_sweep(scenario: Scenario) -> dict[str, Any]:
    """The scenario's fields for a sweep that scales every transmitter's N_tx by one factor."""
    own = tuple(frame.molecules for frame in scenario.points[0].setup.frames)
    scaled = (tuple(max(round(float(f"{n * f:.2g}")), 1) for n in own) for f in _SWEEP_FACTORS)
    levels = sorted({own, *(each for each in scaled if max(each) <= MAX_MOLECULES)})
    columns = [list(column) for column in zip(*levels, strict=True)]
    if len(set(own)) == 1:
        return {
            "frame": replace(scenario.frame, molecules=own[0]),
            "transmitters": [replace(each, molecules=None) for each in scenario.transmitters],
            "sweep": {"frame.molecules": columns[0]},
        }
    # No one N_tx is true of all, so each transmitter gets a key of its own.
    keys = [f"transmitters.{number}.molecules" for number in range(len(own))]
    each = zip(scenario.transmitters, own, strict=True)
    return {
        "frame": replace(scenario.frame, molecules=Frame.molecules),
        "transmitters": [replace(transmitter, molecules=n) for transmitter, n in each],
        "sweep": dict(zip(keys, columns, strict=True)),
        "together": [keys],
    }


def _row(point: Point, rare: Point | None, outcomes: Outcomes, tolerance: float) -> Row:
    """By counting; or if that cannot tell, with the error rates of the `rare` stand-in."""
    row = _compare(point, outcomes, tolerance)
    if rare is None or row["verdict"] != _UNTOLD:
        return row
    note = "Where counting saw too few errors, importance sampling gave the BER."
    if rare.receiver != point.receiver:
        if min(row["distance_accuracy_gaussian"], row["distance_accuracy_particle"]) < 1:
            return row
        note += " Its receiver is told the distance, which every counted frame had found."
    weighted = _compare(rare, outcomes, tolerance)
    taken = [key for key in row if key.startswith(("ber_", "ratio", "verdict", "estimator"))]
    return (
        row
        | {key: weighted[key] for key in taken}
        | {"note": f"{note} {row['note'] or ''}".strip()}
    )


def _compare(point: Point, outcomes: Outcomes, tolerance: float) -> Row:
    sides = {
        "gaussian": result_row(outcomes[point.changed(_GAUSSIAN)]),
        "particle": result_row(outcomes[point]),
    }
    gaussian, particle = ([s[f"ber{end}"] for end in ("", "_low", "_high")] for s in sides.values())
    low, high = ratio_interval(particle, gaussian)
    if low >= 1 / (1 + tolerance) and high <= 1 + tolerance:
        verdict = "holds"
    elif high < 1 / (1 + tolerance) or low > 1 + tolerance:
        verdict = "fails"
    else:
        verdict = _UNTOLD
    exact, note = _exact_ber(point)
    row = {
        "ber_exact": exact,
        "ber_gaussian": gaussian[0],
        "ber_particle": particle[0],
        **with_interval(
            "ratio", particle[0] / gaussian[0] if gaussian[0] else math.nan, (low, high)
        ),
        "verdict": verdict,
        "engine": sides["particle"]["engine"],
        "estimator": point.run.estimator,
    }
    for source, side in sides.items():
        row |= {f"{name}_{source}": side[name] for name in ("trials", "stopped_by", "bit_errors")}
        for name in ("ber", "distance_accuracy", "distance_rmse"):
            interval = side[f"{name}_low"], side[f"{name}_high"]
            row |= with_interval(f"{name}_{source}", side[name], interval)
    return row | {"note": note}


def _exact_ber(point: Point) -> tuple[float, str | None]:
    """The value, or NaN with the reason."""
    settings = point.receiver
    if not declared(settings.kind).has_exact_ber:
        return math.nan, "The exact BER is known for the DFE only."
    if point.events:
        return math.nan, "The exact BER is known for a constant channel only."
    if point.relays:
        return math.nan, "The exact BER is known for one hop only."
    if not point.is_on_off:
        return math.nan, "The exact BER is known for one transmitter's on-off keying only."
    (response,), candidates = point.setup.responses, settings.candidates
    assumed = response.at({"distance": candidates[0]}) if len(candidates) == 1 else response
    try:
        ber = dfe_ber(response, assumed, settings.memory, settings.offset_samples(point.frame))
    except InputError as error:
        return math.nan, error.diagnostic.cause
    return ber, None


def _engine_table(scenario: Scenario, workers: int) -> pd.DataFrame:
    """Tests for each distinct channel and timing; the engines know nothing else of a point."""
    cases: dict[object, Point] = {}
    for point in (hop for each in scenario.points for hop in each.hops):
        frame = replace(point.frame, molecules=1, pilots=(), data_symbols=1, guard_symbols=None)
        cases.setdefault((point.grid, frame, point.alone.starts[0]), point)
    axes = [*scenario.axes, *[HOP] * bool(scenario.relays)]
    keys = [key for key in axes if len({point[key] for point in cases.values()}) > 1]

    def tests(point: Point) -> list[Row]:
        rows: list[Row] = []
        species = point.by_species()
        for number, alone in enumerate(species):
            steady = check_engines(alone.setup, point.run.seed + number, workers)
            own = [*steady, *(check_timeline(alone, workers) if alone.events else ())]
            rows += [{"species": number} | row for row in own] if len(species) > 1 else own
        return rows

    table = pd.DataFrame(
        swept_columns(point, keys) | row
        for point, rows in zip(
            cases.values(), counted("Testing the engines", cases.values(), tests), strict=True
        )
        for row in rows
    )
    return table.assign(passed=~(table["p_value"] < FALSE_ALARM / len(table)))
