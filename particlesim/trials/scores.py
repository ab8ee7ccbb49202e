"""Compare detections with the truth, as sums that batches of frames can be added into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.alphabet import bit_errors
from analytic.inputs.errors import InputError
from analytic.inputs.fields import KNOWN
from analytic.parameters import checked_parameter, value_of
from particlesim.link.transmission import Transmission, true_values
from particlesim.receiver.interface import Detection
from particlesim.scenario.points import Point

# Each sum runs over frames. Most are numbers; those by iteration are arrays.
Sums = dict[str, Any]
ROWS = "rows"  # in a batch's sums, with `run.frames`: columns that have a value for each frame
FALSE_LOCK = 10  # standard errors, beyond which an estimate is not merely noisy


@dataclass
class Outcome:
    """A point as it is run, its engine, its sums so far, and why it has stopped, if it has."""

    point: Point
    engine: str
    sums: Sums = field(default_factory=dict)
    stopped_by: str | None = None
    rows: list[dict[str, list[Any]]] = field(default_factory=list)  # `ROWS` of each batch


def add(first: Sums, second: Sums) -> Sums:
    return {key: np.add(first.get(key, 0), second.get(key, 0)) for key in first | second}


def score(
    point: Point, sent: Bits, detections: Sequence[Detection], links: Sequence[Transmission] = ()
) -> Sums:
    """The sums of one batch. `sent` has shape (frames, K). `links` are frames that ran in one."""
    pilots = len(point.frame.pilots)
    decided = _decided(point, detections)[:, pilots:].astype(np.uint8)
    wrong = bit_errors(sent[:, pilots:], decided)
    errors = wrong.sum(axis=1, dtype=float)
    by_frame = {"errors": errors}
    if len(point.frame.shares) > 2:
        by_frame["symbol errors"] = (wrong > 0).sum(axis=1, dtype=float)
    if point.is_closed_loop:
        by_frame["level"] = np.array([link.levels.mean() for link in links])
    if links and links[0].relays:
        by_frame |= _by_hop(links, sent[:, pilots:], decided)
    sums: Sums = {"frames": len(sent)}
    for name, values in by_frame.items():
        sums |= {name: values.sum(), f"{name}^2": values @ values}
    names = [checked_parameter("Detection.estimates", name) for name in detections[0].estimates]
    # Among placed nodes, a distance that the receiver was told is no result.
    is_told = point.grid.is_placed and point.settings.candidates == KNOWN
    names = [name for name in names if not (is_told and name == "distance")]
    for name in names:
        sums |= _sensing(point, name, detections)
    if detections[0].iteration_symbols is not None and not (
        point.events or is_told or point.relays
    ):
        sums |= _by_iteration(point, sent, detections)
    return sums | {ROWS: _rows(by_frame, names, detections)} if point.run.frames else sums


def _by_hop(links: Sequence[Transmission], sent: Bits, decided: Bits) -> dict[str, Floats]:
    """Each frame's errors in each hop, and each relay's molecules, over the data symbols.

    A hop is judged against the last node that decided, so one that ends at an amplifier has none.
    """
    by_frame, data = {}, slice(links[0].symbols.size - sent.shape[1], None)
    for number, relay in enumerate(zip(*(link.relays for link in links), strict=True)):
        released = [each.released[data].sum() for each in relay]
        by_frame[f"relay {number} molecules"] = np.array(released, dtype=float)
        if passed := [each.symbols[data] for each in relay if each.symbols is not None]:
            by_frame[f"hop {number} errors"] = bit_errors(sent, np.array(passed)).sum(
                axis=1, dtype=float
            )
            sent = np.array(passed)
    last = bit_errors(sent, decided).sum(axis=1, dtype=float)
    return by_frame | {f"hop {len(links[0].relays)} errors": last}


def _rows(
    by_frame: dict[str, Floats], names: Sequence[str], detections: Sequence[Detection]
) -> dict[str, list[Any]]:
    """An estimate that has a value for each symbol gives its last."""
    titles = {"errors": "bit_errors", "level": "mean_release"}
    rows = {
        titles.get(name, name.replace(" ", "_")): (
            values if name == "level" else values.astype(int)
        ).tolist()
        for name, values in by_frame.items()
    }
    for name in names:
        for title, field_name in (("estimate", "estimates"), ("error", "errors")):
            each = (getattr(one, field_name).get(name, np.nan) for one in detections)
            rows[f"{name}_{title}"] = [float(np.ravel(value)[-1]) for value in each]
    return rows


def _sensing(point: Point, name: str, detections: Sequence[Detection]) -> Sums:
    truth = _truth(point, name)
    estimates = _by_frame([d.estimates.get(name, np.nan) for d in detections])
    misses = estimates - truth
    claimed = np.array([name not in detection.unresolved for detection in detections])
    resolved = np.isfinite(misses).all(axis=1) & claimed
    squares = (misses[resolved] ** 2).mean(axis=1)
    sums = {
        f"{name} resolved": resolved.sum(),
        f"{name} error^2": squares.sum(),
        f"{name} error^4": squares @ squares,
    }
    if name in detections[0].errors:
        errors = _by_frame([detection.errors[name] for detection in detections])
        sums[f"{name} covered"] = (np.abs(misses) <= 1.96 * errors)[resolved].mean(axis=1).sum()
        if not point.events:  # after a change, any estimate is off for a while
            is_locked = (np.abs(misses) > FALSE_LOCK * errors).mean(axis=1) > 0.5
            sums[f"{name} false locks"] = is_locked[resolved].sum()
    if name == "distance" and name not in point.receiver.estimated:
        # A user's own receiver need not keep to the candidates.
        offsets = estimates[resolved, :1] - np.array(point.receiver.candidates)
        is_steady = np.ptp(estimates[resolved], axis=1) == 0
        sums["distance chosen"] = (_is_hit(offsets, point).any(axis=1) & is_steady).sum()
        if np.ptp(truth) == 0:
            sums["hits"] = _is_hit(misses, point).mean(axis=1).sum()
    return sums


def candidate_squares(point: Point) -> list[float]:
    """The squared error of a frame that chooses each candidate distance."""
    truth = _truth(point, "distance")
    return [float(((each - truth) ** 2).mean()) for each in point.receiver.candidates]


def _truth(point: Point, name: str) -> Floats:
    if point.events:
        return true_values(name, point.timeline.starts, point.timeline.grids, point.alone)
    return np.array([value_of(name, point.channel, point.frame)])


def _by_frame(values: Sequence[float | Floats]) -> Floats:
    return np.array(values, dtype=float).reshape(len(values), -1)


def _decided(point: Point, detections: Sequence[Detection]) -> Bits:
    count, order = point.frame.symbol_count, len(point.frame.shares)
    shapes = (count,), (point.frame.block_count,)
    if all(isinstance(d, Detection) and np.shape(d.symbols) in shapes for d in detections):
        decided = np.array([detection.symbols[:count] for detection in detections])
        is_whole = decided.dtype.kind in "bu" or (
            decided.dtype.kind in "ifO" and (abs(decided) // 1 == decided).all()
        )
        if is_whole and decided.max() < order:
            return decided
    raise InputError(
        f"The receiver {point.receiver.kind} must return a Detection whose symbols are "
        f"{count} values of 0 {'or' if order == 2 else 'to'} {order - 1}, pilots included."
    )


def _by_iteration(point: Point, sent: Bits, detections: Sequence[Detection]) -> Sums:
    """A frame that has converged keeps its last distance and decisions in later iterations."""
    pilots, rows = len(point.frame.pilots), point.receiver.max_iterations + 1
    lengths = np.array([np.size(detection.iteration_distances) for detection in detections])  # type: ignore[arg-type]
    distances = np.concatenate([detection.iteration_distances for detection in detections])
    decided = np.concatenate([detection.iteration_symbols for detection in detections])
    wrong = bit_errors(np.repeat(sent, lengths, axis=0), decided.astype(np.uint8, copy=False))
    wrong = wrong[:, pilots:].sum(axis=1, dtype=float)
    firsts = np.cumsum(lengths) - lengths
    row = firsts[:, None] + np.minimum(np.arange(rows), lengths[:, None] - 1)
    errors = np.asarray(wrong[row])
    return {
        "hits by iteration": _is_hit(distances[row] - point.channel.distance, point).sum(axis=0),
        "errors by iteration": errors.sum(axis=0),
        "errors^2 by iteration": (errors**2).sum(axis=0),
        "errors x first by iteration": (errors * errors[:, :1]).sum(axis=0),
    }


def _is_hit(misses: Floats, point: Point) -> Any:
    return np.abs(misses) < 1e-9 * point.channel.dx
