"""Results as formatted cells and answers, for the terminal and the report alike."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import pandas as pd

from analytic.parameters import in_usual_order
from particlesim.plots.wording import (
    quantity_name,
    shown,
    shown_setting,
    significant,
)
from particlesim.results.result import Result

Columns = dict[str, Callable[[Any], object]]


def number(value: float, spec: str) -> str:
    return "-" if math.isnan(value) else f"{value:{spec}}"


def quantity(value: float, unit: str) -> str:
    """An SI value to three digits, in the unit that suits it."""
    return "-" if math.isnan(value) else shown(float(f"{value:.3g}"), unit)


def with_interval(row: Any, name: str, written: Callable[[float], str] = "{:.2e}".format) -> str:
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    if value == 0:
        return f"< {written(high)}"
    if math.isnan(value) and low > 0:
        return f"> {written(low)}"
    return "-" if math.isnan(value) else f"{written(value)} ({written(low)} to {written(high)})"


def _ratio(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 10 else significant(value)


def rate(row: Any, name: str) -> str:
    return with_interval(row, name).partition(" (")[0]


def swept_cells(result: Result, table: str) -> Columns:
    return _swept_cells(result, result.tables[table].columns)


def _swept_cells(result: Result, keys: Collection[str]) -> Columns:
    def column(key: str, unit: str | None) -> Callable[[Any], str]:
        return lambda row: shown_setting(key, row[key], unit)

    units = {k: unit for k, unit in (result.swept_units | {"hop": None}).items() if k in keys}
    for group in result.scenario.together:  # a long one is named by its first keys, if they can
        values = [result.scenario.sweep[key] for key in group[:3]]
        if len(set(zip(*values, strict=True))) == len(values[0]):
            units = {key: unit for key, unit in units.items() if key not in group[3:]}
    names = {key: quantity_name(key) for key in units}
    shared = {name for name in names.values() if list(names.values()).count(name) > 1}
    return {
        f"{name} ({key.partition('.')[0]})" if name in shared else name: column(key, units[key])
        for key, name in names.items()
    }


def point_settings(result: Result, row: Mapping[Any, Any]) -> list[str]:
    """The swept values of a row, each as "Distance: 150 µm"."""
    cells = _swept_cells(result, row.keys() - {"transmitter"})
    return [f"{name}: {cell(row)}" for name, cell in cells.items()]


def pulse_subject(result: Result, row: Mapping[Any, Any]) -> list[str]:
    """The transmitter, species and sweep point that a figure of one signal shows."""
    scenario, subjects = result.scenario, []
    if len(scenario.transmitters) > 1:
        subjects.append(f"transmitter {row['transmitter']}")
    if any(point.frame.shares.shape[2] > 1 for point in scenario.points):
        subjects.append("species 0")
    if len((grid := scenario.points[0].hops[0].grid).reading().sensors) > 1:
        subjects.append(f"sensor {grid.sensor_numbers[0]}")
    overruled = _overruled(result, row.get("transmitter", 0))
    in_force = {key: value for key, value in row.items() if key not in overruled}
    return _alone(subjects) + point_settings(result, in_force)


def _overruled(result: Result, number: int) -> set[str]:
    """The keys for which that transmitter, or species 0, has a value of its own."""
    scenario = result.scenario
    owners = {
        (f"transmitters.{number}.", "frame."): scenario.transmitters[number:][:1],
        ("species.0.", "channel."): scenario.frame.species[:1],
    }
    keys = set()
    for (prefix, table), entries in owners.items():
        given = [name for each in entries for name, own in vars(each).items() if own is not None]
        swept = [key.removeprefix(prefix) for key in scenario.sweep if key.startswith(prefix)]
        keys |= {table + name for name in given + swept}
    return keys


def trace_subject(result: Result) -> list[str]:
    """A trace's transmitter and species. Its scenario holds only that transmitter, unnumbered."""
    subjects = []
    if result.scenario.transmitters:
        (own,) = result.scenario.transmitters
        place = own.distance if own.position is None else own.position
        subjects.append(
            f"the transmitter at {shown(place, 'm') if isinstance(place, float) else place}"
        )
    if "species" in result.details:
        subjects.append(f"species {result.details['species']}")
    sensor = [f"Sensor {result.details['sensor']}"] if "sensor" in result.details else []
    return _alone(subjects) + sensor


def _alone(subjects: list[str]) -> list[str]:
    text = ", ".join(subjects)
    return [f"{text[0].upper()}{text[1:]} alone"] if subjects else []


def count_subject(result: Result) -> list[str]:
    """What the count figures of a validation show."""
    lines, first = pulse_subject(result, result.details["shown"]), result.tables["moments"].iloc[0]
    if "symbols" in first:  # older folders lack it
        start = f", sent from {shown(first['start'], 's')}" if first["start"] else ""
        lines.append(f"Symbols {first['symbols']}{start}")
    return lines + ["Before any event"] * bool(result.scenario.events)


def validation_cells(result: Result) -> Columns:
    return swept_cells(result, "validation") | {
        "exact BER": lambda row: number(row["ber_exact"], ".2e"),
        "Gaussian BER": lambda row: rate(row, "ber_gaussian"),
        "particle BER": lambda row: rate(row, "ber_particle"),
        "ratio (95%)": lambda row: with_interval(row, "ratio", _ratio),
        "verdict": lambda row: row["verdict"],
    }


def is_distance_told(result: Result) -> bool:
    points = result.scenario.points
    return bool(points) and all(
        p.receiver.candidates == (p.channel.distance,) and "distance" not in p.receiver.estimated
        for p in points
    )


def scores_to_show(result: Result) -> pd.DataFrame:
    """A run's table, with no scores for a distance that every receiver was told."""
    if is_distance_told(result) and not (result.table["distance_rmse"] > 0).any():
        return result.table.assign(distance_accuracy=math.nan, distance_rmse=math.nan)
    return result.table


def scored_parameters(table: pd.DataFrame) -> list[str]:
    """Those that have a column for their RMSE."""
    return in_usual_order(name.removesuffix("_rmse") for name in table if name.endswith("_rmse"))


def hop_columns(table: pd.DataFrame) -> dict[str, str]:
    """By title, those of the hops that have a BER."""
    found = (re.fullmatch(r"hop_(\d+)_ber", name) for name in table)
    return {f"BER of hop {m[1]}": m[0] for m in found if m and table[m[0]].notna().any()}


def engine_answer(result: Result) -> str:
    tests = result.tables["engines"]
    failed, made = tests[~tests["passed"]], tests["p_value"].notna().sum()
    if len(failed):
        names = ", ".join(f"{t.engine} against {t.against} ({t.test})" for t in failed.itertuples())
        return f"No. {len(failed)} of {made} tests failed: {names}. Do not use these results."
    if not made:
        return "Cannot tell: the receiver counts too few molecules to test."
    able, unable = tests[tests["molecules"] > 0], tests[tests["molecules"] == 0]
    reasons = "".join(dict.fromkeys(f" {t.engine} {t.test}." for t in unable.itertuples()))
    return f"Yes. {', '.join(able['engine'].unique())} passed all {made} tests.{reasons}"


def model_answer(result: Result) -> str:
    verdicts, total = result.table["verdict"].value_counts(), len(result.table)

    def at(count: int) -> str:
        if total == 1:
            return "at this point"
        return f"at all {total} points" if count == total else f"at {count} of {total} points"

    decided = {each: verdicts[each] for each in ("holds", "fails") if each in verdicts}
    undecided = verdicts.drop(list(decided))
    if len(verdicts) > 1 and decided:
        sentences = ["It depends on the point."]
    else:
        sentences = [{"holds": "Yes.", "fails": "No."}.get(verdicts.index[0], "Cannot tell.")]
    tolerance = f"a tolerance of {result.details['tolerance']:.0%} in BER"
    if decided:
        findings = " and ".join(f"{verdict} {at(count)}" for verdict, count in decided.items())
        sentences.append(f"With {tolerance}, the Gaussian model {findings}.")
    for reason, count in undecided.items():
        sentences.append(f"There is no verdict {at(count)}: {reason}.")
    if len(undecided):
        sentences.append(f"Raise run.trials to resolve {tolerance}.")
    return " ".join(sentences)
