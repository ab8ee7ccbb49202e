"""Fit a scenario to a recording, into a result folder."""

from pathlib import Path
from typing import Any

import pandas as pd

from analytic.inputs.errors import InputError, warn
from particlesim.measured.fitting.estimate import fit, unused_by_fit
from particlesim.measured.reading.interpret import read_bits
from particlesim.measured.recording import Recording, digest
from particlesim.receiver.settings import ReceiverSettings
from particlesim.results.forms import parameter_table
from particlesim.results.result import Result
from particlesim.results.storage import Computed, Out, produce
from particlesim.scenario.definition import Scenario
from particlesim.scenario.warnings.ignored import FIT, ignored
from particlesim.studies.common import require_one_signal


def store_fit(
    scenario: Scenario,
    recording: Recording,
    file: Path,
    bits: Path | None,
    out: Out,
    overwrite: bool,
    **held: Any,
) -> Result:
    """`held` has those of `normalised`, `gain` and `baseline` that were given."""
    require_one_signal(scenario.points[0], "fit", "Leave the others out.")
    if len(scenario.points) > 1 or scenario.events:
        raise InputError("fit takes one constant channel. Leave out the sweep and the events.")
    point, sent = scenario.points[0], None if bits is None else read_bits(bits)
    warnings = scenario.warnings + ignored(scenario, "fit", FIT)
    if unused := unused_by_fit(scenario.receiver, scenario.stock):
        warn(unused)
        warnings += (unused,)
    names = point.receiver.estimated
    bounds = {
        key: point[f"receiver.{key}"] for key in (f"{n}_bounds" for n in names if n != "molecules")
    }
    searching = ReceiverSettings(estimate=names, **bounds)

    def compute(_: object) -> Computed:
        found = fit(recording, scenario.channel, point.frame, searching, symbols=sent, **held)
        tables = {
            "fit": found.table,
            "parameters": parameter_table(found.document()),
            "quality": pd.DataFrame([found.quality]),
        }
        notes = [note for note in found.notes if note not in found.warnings]
        grid = f"Fitted on a grid of {found.grid.dx:.3g} m and {found.grid.dt:.3g} s."
        return tables, (*notes, grid), found.warnings

    symbols = None if sent is None else "".join(map(str, sent))
    details = {"symbols": symbols, "recording": digest(recording), **held}
    result = Result(command="fit", scenario=scenario, tables={}, details=details, warnings=warnings)
    return produce(
        result,
        compute,
        outputs=["fit", "quality"],
        out=out,
        overwrite=overwrite,
        inputs=(file, bits),
    )
