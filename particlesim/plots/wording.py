"""Results in words and formatted cells, for the terminal and the report alike."""

import json
import math
from collections.abc import Callable
from typing import Any

from particlesim.plots.style import display_unit
from particlesim.results.result import Result

Columns = dict[str, Callable[[Any], object]]


def shown(value: Any, unit: str | None) -> str:
    """A table's cell as a reader would write it: "150 µm", or "130, 135, … 160 µm" for a list."""
    scale, name = display_unit(unit)
    items = json.loads(value) if str(value).startswith("[") else [value]
    texts = [f"{item * scale:.6g}" if isinstance(item, float) else str(item) for item in items]
    if texts and set(texts) <= {"0", "1"} and not unit:
        return "".join(texts)
    if texts == ["none"]:
        return "none"
    if len(texts) > 4:
        texts = [*texts[:2], f"… {texts[-1]}"]
    return f"{', '.join(texts)} {name}".strip() or "none"


def number(value: float, spec: str, unit: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:{spec}}{unit}"


def with_interval(row: Any, name: str, spec: str = ".2e") -> str:
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    if value == 0:
        return f"< {high:{spec}}"
    if math.isnan(value) and low > 0:
        return f"> {low:{spec}}"
    return number(value, spec, f" ({low:{spec}} to {high:{spec}})")


def rate(row: Any, name: str) -> str:
    return with_interval(row, name).partition(" (")[0]


def swept_cells(result: Result, table: str) -> Columns:
    def column(key: str, unit: str | None) -> Callable[[Any], str]:
        return lambda row: shown(row[key], unit)

    present = result.tables[table].columns
    return {key: column(key, unit) for key, unit in result.swept_units.items() if key in present}


def validation_cells(result: Result) -> Columns:
    return swept_cells(result, "validation") | {
        "exact BER": lambda row: number(row["ber_exact"], ".2e"),
        "Gaussian BER": lambda row: rate(row, "ber_gaussian"),
        "particle BER": lambda row: rate(row, "ber_particle"),
        "ratio (95%)": lambda row: with_interval(row, "ratio", ".2f"),
        "verdict": lambda row: row["verdict"],
    }


def engine_answer(result: Result) -> str:
    tests = result.tables["engines"]
    failed, made = tests[~tests["passed"]], tests["p_value"].notna().sum()
    if len(failed):
        names = ", ".join(f"{t.engine} against {t.against} ({t.test})" for t in failed.itertuples())
        return f"No. {len(failed)} of {made} tests failed: {names}. Do not use these results."
    if not made:
        return "Cannot tell: the receiver sees too few molecules to test."
    return f"Yes. {', '.join(tests['engine'].unique())} passed all {made} tests."


def model_answer(result: Result) -> str:
    verdicts = result.table["verdict"].value_counts()
    answer = {"holds": "Yes", "fails": "No"}.get(verdicts.index[0], "Cannot tell")
    counts = "; ".join(f"{verdict}: {count}" for verdict, count in verdicts.items())
    return (
        f"{answer if len(verdicts) == 1 else 'It depends on the point'}. With a tolerance of "
        f"{result.details['tolerance']:.0%} in BER, of {len(result.table)} points, {counts}."
    )
