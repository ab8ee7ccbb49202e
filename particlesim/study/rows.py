"""From a point's sums to its rows in the result tables."""

import json
import math
from collections.abc import Iterable
from typing import Any

from particlesim.study.intervals import (
    ber_interval,
    mean_interval,
    paired_ratio_interval,
    proportion_interval,
)
from particlesim.study.scenario import Point
from particlesim.study.scores import Outcome

Row = dict[str, Any]
_UNKNOWN = (math.nan, math.nan)


def swept_columns(point: Point, keys: Iterable[str]) -> Row:
    """The point's values in SI units. A list is written as JSON, to fit one cell."""
    return {k: json.dumps(point[k]) if isinstance(point[k], tuple) else point[k] for k in keys}


def result_row(point: Point, outcome: Outcome) -> Row:
    """What was not measured is NaN, never 0."""
    sums = outcome.sums
    frames = int(sums["frames"])
    errors = _error_columns(point, frames, sums["errors"], sums["errors^2"])
    accuracy = _accuracy_columns(frames, sums.get("hits"))
    squares = sums.get("distance error^2", math.nan)
    low, high = mean_interval(squares, sums.get("distance error^4", math.nan), frames)
    return {
        "engine": outcome.engine,
        "trials": frames,
        **errors,
        "distance_accuracy": accuracy["distance_accuracy"],
        "distance_rmse": math.sqrt(squares / frames),
        **accuracy,
        "distance_rmse_low": math.sqrt(max(low, 0)),
        "distance_rmse_high": math.sqrt(high),
    }


def iteration_rows(point: Point, outcome: Outcome) -> list[Row]:
    """Iteration t scores d̂⁽ᵗ⁾ and the DFE's decisions under it; 0 is the pilots' estimate."""
    sums = outcome.sums
    if "errors by iteration" not in sums:
        return []
    frames = int(sums["frames"])
    errors, squares = sums["errors by iteration"], sums["errors^2 by iteration"]
    rows = []
    for t, products in enumerate(sums["errors x first by iteration"]):
        low, high = paired_ratio_interval(
            errors[t], errors[0], squares[t], squares[0], products, frames
        )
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


def _error_columns(point: Point, frames: int, errors: float, squares: float) -> Row:
    bits = frames * point.frame.data_symbols
    interval = ber_interval(errors, squares, frames, bits) if bits else _UNKNOWN
    ber = with_interval("ber", errors / bits if bits else math.nan, interval)
    return {"bits": bits, "bit_errors": int(errors), **ber}


def _accuracy_columns(frames: int, hits: float | None) -> Row:
    if hits is None:
        return with_interval("distance_accuracy", math.nan, _UNKNOWN)
    return with_interval("distance_accuracy", hits / frames, proportion_interval(hits, frames))
