"""Find and parse scenario files."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

from analytic.inputs.checks import suggestion
from analytic.inputs.errors import InputError, warn
from analytic.inputs.fields import settle
from particlesim.files import read_toml
from particlesim.scenario.definition import Scenario
from particlesim.scenario.document import fitted_to, from_document
from particlesim.scenario.manifest import read_manifest


def load_scenario(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a TOML file, a `run.json`, or the built-in scenario of that name.

    `overrides` maps dotted keys to values as a file would give them, with units.

    >>> load_scenario("base", {"channel.distance": "140 um"}).channel.distance
    0.00014
    """
    return read_scenario(source, overrides or {})


def read_scenario(
    source: str | Path,
    overrides: Mapping[str, Any],
    check: Callable[[Scenario], object] | None = None,
) -> Scenario:
    """The problems that `check` finds are refused together with the file's own."""
    path = Path(source)
    if is_built_in := not path.is_file() and path == Path(path.stem):
        path = built_in_scenario(path.name)
    overrides = _with_segments_read(overrides, Path())
    if path.suffix == ".json":
        document = read_manifest(path).get("scenario")
        if not isinstance(document, dict):
            raise InputError(f"{path} holds no scenario. Give a TOML file, or a run's run.json.")
        return from_document(document, overrides, check)
    document = _with_segments_read(read_toml(path, 'distance = "150 um"'), path.parent)
    if is_built_in:
        document = fitted_to(document, overrides)
    scenario = from_document({"name": path.stem} | document, overrides, check)
    if is_built_in:
        settle(scenario, stock=frozenset(_dotted(document) - _dotted(overrides)))
    if not any(document.values()):
        warning = f"{path} sets nothing, so this is the paper's channel. Check that it was saved."
        settle(scenario, warnings=(warn(warning),))
    return scenario


def _with_segments_read(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """With the rows of the file that `channel.segments` names, which lies relative to `folder`."""

    def rows(value: Any) -> Any:
        if not isinstance(value, str | PurePath):
            return value
        from particlesim.measured.reading.segments import read_segments  # seldom needed

        return read_segments(folder / value)

    read, channel = dict(tables), tables.get("channel")
    if "channel.segments" in read:
        read["channel.segments"] = rows(read["channel.segments"])
    if isinstance(channel, Mapping) and "segments" in channel:
        is_ours = channel.get("geometry", "network") == "network"  # and not a user's own key
        read["channel"] = {**channel, "segments": rows(channel["segments"])} if is_ours else channel
    return read


def _dotted(tables: Mapping[str, Any]) -> set[str]:
    nested = (table for table in tables if isinstance(tables[table], Mapping))
    return {*tables, *(f"{table}.{name}" for table in nested for name in tables[table])}


def built_in_scenarios() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # The wheel carries the folder inside the package; a checkout has it beside.
    folder = next(f for f in (package / "scenarios", package.parent / "scenarios") if f.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def built_in_descriptions() -> dict[str, str]:
    files = built_in_scenarios()
    return {name: tomllib.loads(files[name].read_text("utf-8"))["description"] for name in files}


def built_in_scenario(name: str) -> Path:
    known = built_in_scenarios()
    if name not in known:
        raise InputError(f"No file or built-in scenario is named {name}. {suggestion(name, known)}")
    return known[name]


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """`--set KEY=VALUE` arguments, each VALUE being TOML or else a bare string."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip() or "\n" in value.strip():
            raise InputError(f"--set {assignment!r} must be KEY=VALUE, as in frame.molecules=800.")
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            parsed = value.strip()
            if re.fullmatch(
                r"\[\s*[a-z_][a-z_,\s.\d]*\]", parsed
            ):  # words whose quotes the shell has taken
                parsed = re.findall(r"[a-z_.\d]+", parsed)
        overrides[re.sub(r"[\"'\s]", "", key)] = parsed
    return overrides
