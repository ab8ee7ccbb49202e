"""From a point's sums to its rows in the result tables."""

import json
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from analytic.geometry.sensor import OnSegment
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.fields import KNOWN
from analytic.parameters import in_usual_order
from particlesim.receiver.kinds import declared
from particlesim.receiver.settings import bounds_key
from particlesim.scenario.points import Point
from particlesim.scenario.warnings.findings import swept_settings, table_of
from particlesim.trials.bounds import frame_bounds
from particlesim.trials.intervals import (
    ber_interval,
    mean_interval,
    paired_ratio_interval,
    proportion_interval,
    rmse_interval,
    weighted_interval,
)
from particlesim.trials.scores import FALSE_LOCK, Outcome, Sums, candidate_squares

Row = dict[str, Any]
_UNKNOWN = (math.nan, math.nan)
_FEW_ERRORS = 50
_LEAST_BER = 1e-100


def swept_columns(point: Point, keys: Iterable[str]) -> Row:
    """The point's values in SI units. A list is written as JSON, and an unset key as "none"."""
    values = {key: point.swept.get(key, point[key]) for key in keys}
    cells = {k: str(v) if isinstance(v, OnSegment) else v for k, v in values.items()}
    cells = {k: json.dumps(v) if isinstance(v, tuple) else v for k, v in cells.items()}
    return {key: "none" if cell is None else cell for key, cell in cells.items()}


def result_row(outcome: Outcome) -> Row:
    point, sums = outcome.point, outcome.sums
    row, frames = measured_row(outcome), sums["frames"]
    if (
        point.receiver.estimated
        and not (point.events or point.is_interactive)
        and not declared(point.receiver.kind).is_tracking
    ):
        row |= {f"{name}_crb": bound for name, bound in frame_bounds(point).items()}
    if unresolved := [name for name in _sensed(sums) if sums[f"{name} resolved"] < frames]:
        shares = (f"{name} ({1 - sums[f'{name} resolved'] / frames:.1%})" for name in unresolved)
        row["unresolved"] = ", ".join(shares)
    return row


def measured_row(outcome: Outcome) -> Row:
    """What was not measured is NaN, never 0."""
    point, sums = outcome.point, outcome.sums
    frames = int(sums["frames"])
    errors = ber_columns(point, sums)
    accuracy = _accuracy_columns(frames, sums.get("hits"))
    row = {"engine": outcome.engine, "trials": frames, **errors}
    row |= {"distance_accuracy": math.nan, "distance_rmse": math.nan, **accuracy}
    row |= with_interval("distance_rmse", math.nan, _UNKNOWN)
    frame = point.frame
    row["stopped_by"] = outcome.stopped_by
    row["bit_rate"] = frame.data_bits / (frame.block_count * frame.symbol_interval)
    row["effective_diffusion"] = point.grid.effective_diffusion
    for name in _sensed(sums):
        row |= _sensing_columns(point, name, sums)
    if "level" in sums:
        interval = mean_interval(sums["level"], sums["level^2"], frames)
        row |= with_interval("mean_release", sums["level"] / frames, interval)
    row |= _symbol_columns(point, sums, row)
    return row | _relay_columns(point, sums, row) if point.relays and not point.transmitter else row


def _relay_columns(point: Point, sums: Sums, row: Row) -> Row:
    """Each hop's BER; and the molecules that a data bit costs each relay, and all nodes."""
    frames, columns = int(sums["frames"]), Row()
    for hop in range(len(point.relays) + 1):
        name, rate, interval = f"hop {hop} errors", math.nan, _UNKNOWN
        if name in sums and row["bits"]:
            rate = sums[name] / row["bits"]
            interval = ber_interval(sums[name], sums[f"{name}^2"], frames, row["bits"])
        columns |= with_interval(f"hop_{hop}_ber", rate, interval)
    spent = {
        f"relay_{number}_molecules_per_bit": sums[f"relay {number} molecules"]
        / (row["bits"] or math.nan)
        for number in range(len(point.relays))
    }
    return columns | spent | {"molecules_per_bit": row["molecules_per_bit"] + sum(spent.values())}


def frame_table(outcome: Outcome) -> pd.DataFrame:
    """A row for each frame, with `run.frames`."""
    names = dict.fromkeys(name for batch in outcome.rows for name in batch)
    columns = {
        name: [
            value
            for batch in outcome.rows
            for value in batch.get(name, [math.nan] * len(batch["bit_errors"]))
        ]
        for name in names
    }
    trials = range(len(columns.get("bit_errors", ())))
    return pd.DataFrame({"trial": trials, "bits": outcome.point.frame.data_bits, **columns})


def _symbol_columns(point: Point, sums: Sums, row: Row) -> Row:
    """The symbol error rate, and the molecules that a data bit costs on average."""
    frame, frames = point.frame, int(sums["frames"])
    rate, interval = row["ber"], (row["ber_low"], row["ber_high"])
    if "symbol errors" in sums and (symbols := frames * frame.data_symbols):
        rate = sums["symbol errors"] / symbols
        interval = ber_interval(sums["symbol errors"], sums["symbol errors^2"], frames, symbols)
    spent = frame.table.sum() / len(frame.shares) / math.log2(len(frame.shares))
    spent *= row.get("mean_release", frame.molecules) / frame.molecules
    return with_interval("ser", rate, interval) | {"molecules_per_bit": spent}


def _sensed(sums: Sums) -> list[str]:
    return in_usual_order(
        key.removesuffix(" resolved") for key in sums if key.endswith(" resolved")
    )


def _sensing_columns(point: Point, name: str, sums: Sums) -> Row:
    """Over the frames that gave an estimate. If over 5% gave none, the rest would mislead."""
    frames, squares = float(sums[f"{name} resolved"]), sums[f"{name} error^2"]
    if frames < 0.95 * sums["frames"]:
        return with_interval(f"{name}_rmse", math.nan, _UNKNOWN)
    possible = candidate_squares(point) if sums.get(f"{name} chosen") == frames else []
    interval = rmse_interval(squares, sums[f"{name} error^4"], frames, possible)
    row = with_interval(f"{name}_rmse", math.sqrt(squares / frames), interval)
    if f"{name} covered" in sums:
        row[f"{name}_coverage"] = sums[f"{name} covered"] / frames
    if f"{name} false locks" in sums:
        row[f"{name}_false_locks"] = sums[f"{name} false locks"] / sums["frames"]
    return row


def iteration_rows(outcome: Outcome) -> list[Row]:
    """Iteration t scores d̂⁽ᵗ⁾ and the DFE's decisions under it; 0 is the pilots' estimate."""
    point, sums = outcome.point, outcome.sums
    if "errors by iteration" not in sums:
        return []
    frames = int(sums["frames"])
    errors, squares = sums["errors by iteration"], sums["errors^2 by iteration"]
    rows = []
    for t, products in enumerate(sums["errors x first by iteration"]):
        low, high = paired_ratio_interval(
            errors[t], errors[0], squares[t], squares[0], products, frames
        )
        if errors[0] and (t == 0 or len(point.receiver.candidates) == 1):
            low = high = errors[t] / errors[0]  # the same decisions, and not by chance
        reduction = 1 - errors[t] / errors[0] if errors[0] else math.nan
        rows.append(
            {"engine": outcome.engine, "iteration": t, "trials": frames}
            | _error_columns(point, frames, errors[t], squares[t])
            | _accuracy_columns(frames, sums["hits by iteration"][t])
            | with_interval("ber_reduction", reduction, (1 - high, 1 - low))
        )
    return rows


def with_interval(name: str, value: float, interval: tuple[float, float]) -> Row:
    return {name: value, f"{name}_low": interval[0], f"{name}_high": interval[1]}


def ber_columns(point: Point, sums: Sums) -> Row:
    """With importance sampling, `bit_errors` are those of the untilted frames."""
    frames = int(sums["frames"])
    row = _error_columns(point, frames, sums["errors"], sums["errors^2"])
    if not point.is_weighted:
        return row
    unit, total = math.exp(sums["log unit"] / frames), float(sums["weighted"])
    if total:
        low, high = weighted_interval(total, sums["weighted^2"], frames)
    else:  # each target's burst would have weighed about one unit
        low, high = 0.0, row["bits"] * ber_interval(0, 0, frames, max(sums["targets"], 1))[1]
    ber, low, high = (min(each * unit / row["bits"], 1.0) for each in (total, low, high))
    if frames < 2:
        low, high = 0.0, 1.0
    elif high < _LEAST_BER:
        ber, low, high = 0.0, 0.0, _LEAST_BER
    return (
        row | with_interval("ber", ber, (low, high)) | {"effective_errors": effective_errors(sums)}
    )


def effective_errors(sums: Sums) -> float:
    """The errors counted; or with importance sampling, the bursts' effective sample size.

    That is (Σw)² / Σw², from L. Kish, Survey Sampling, 1965.
    """
    if "weighted" not in sums:
        return float(sums["errors"])
    return float(sums["weighted"] ** 2 / (sums["weighted^2 by burst"] or 1))


def sample_size_warnings(outcomes: Iterable[Outcome]) -> list[Diagnostic]:
    """A warning, if an estimate by importance sampling rests on a few heavy weights."""
    weighted = (each.sums for each in outcomes if each.point.is_weighted)
    poor = [sums for sums in weighted if effective_errors(sums) < _FEW_ERRORS]
    if not poor:
        return []
    advice = "Use more {run.trials}, until effective_errors exceeds {enough}."
    if all(sums["errors"] >= _FEW_ERRORS for sums in poor):
        advice = 'Errors are common enough there to count: set {run.estimator} = "count".'
    warning = Diagnostic(
        "Importance sampling has a poor effective sample size at {count:,} of its points, as low "
        "as {least:.1f} errors. Their BER and its interval may be too low.",
        advice=advice,
        count=len(poor),
        least=min(map(effective_errors, poor)),
        enough=_FEW_ERRORS,
    )
    return [warning]


def false_lock_warnings(outcomes: Iterable[Outcome]) -> list[Diagnostic]:
    """A warning, if frames give estimates that are wrong by far more than they claim."""
    shares = [
        (outcome.sums.get(f"{name} false locks", 0) / outcome.sums["frames"], name, outcome.point)
        for outcome in outcomes
        for name in outcome.point.receiver.estimated
    ]
    if not any(share for share, _, _ in shares):
        return []
    share, name, point = max(shares, key=lambda each: each[:2])
    cause = "In {percent:.3g}% of the frames, the estimate of {name} is over {limit} standard "
    cause += "errors off"
    keys = [f"{table_of(point, each)}.{each}" for each in ("pilots", "molecules")]
    values: dict[str, Any] = {"percent": 100 * share, "name": name, "limit": FALSE_LOCK}
    if _assumes_wrong_distance(point):
        cause += ". The receiver assumes a wrong distance, which biases it."
        warning = Diagnostic(cause, fix={"receiver.candidates": KNOWN}, **values)
    elif point.link.agents:
        cause += ". The receiver knows nothing of what your agents release or change."
        warning = Diagnostic(cause, advice='Only "tracking" follows a change.', **values)
    else:
        cause += ", so the RMSE and the BER are those of a false lock; see the column {column}."
        warning = Diagnostic(
            cause,
            advice="Use more {keys: or }, or narrower {key}.",
            keys=keys,
            key=bounds_key(name),
            column=f"{name}_false_locks",
            **values,
        )
    return [warning.within("At {keys}: ", keys=swept_settings(point)) if point.swept else warning]


def _assumes_wrong_distance(point: Point) -> bool:
    settings = point.receiver
    is_assumed = "distance" not in settings.estimated and len(settings.candidates) == 1
    return (
        is_assumed
        and not point.relays
        and not math.isclose(settings.candidates[0], point.grid.distance)
    )


def _error_columns(point: Point, frames: int, errors: float, squares: float) -> Row:
    bits = frames * point.frame.data_bits
    interval = ber_interval(errors, squares, frames, bits) if bits else _UNKNOWN
    ber = with_interval("ber", errors / bits if bits else math.nan, interval)
    return {"bits": bits, "bit_errors": int(errors), **ber}


def _accuracy_columns(frames: int, hits: float | None) -> Row:
    if hits is None:
        return with_interval("distance_accuracy", math.nan, _UNKNOWN)
    return with_interval("distance_accuracy", hits / frames, proportion_interval(hits, frames))
