"""Fit a scenario to a recording, into a result folder."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from analytic.aliases import Bits
from analytic.frame import Frame
from analytic.inputs.checks import spell
from analytic.inputs.errors import InputError, refusal, warn
from analytic.setup import MAX_TRANSMITTERS, with_transmitters
from particlesim.measured.fitting.estimate import fit, unused_by_fit
from particlesim.measured.reading.interpret import read_symbols
from particlesim.measured.recording import Recording, digest
from particlesim.receiver.settings import ReceiverSettings, bounds_key
from particlesim.results.forms import parameter_table
from particlesim.results.result import Result
from particlesim.results.storage import Computed, Out, produce
from particlesim.scenario.definition import Scenario
from particlesim.scenario.warnings.ignored import FIT, ignored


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
    if len((setup := scenario.points[0].setup).starts) > 1:
        raise refusal("fit takes one transmitter.", advice="Leave the others out.")
    if scenario.relays:
        raise refusal("fit takes one hop.", advice="Leave out the {[[relays]]}.")
    if setup.starts[0]:
        raise refusal(
            "fit takes time 0 as the start of the first symbol.",
            advice="Leave out {key}, and subtract {start} from the recording's times.",
            key="transmitters.0.start",
            start=spell(setup.starts[0], "s"),
        )
    if len(scenario.points) > 1 or scenario.events:
        advice = "Leave out the {keys: and the }."
        raise refusal("fit takes one constant channel.", advice=advice, keys=["sweep", "events"])
    point = scenario.points[0]
    sent = None if bits is None else _read_sent(bits, len(point.frame.shares))
    warnings = scenario.warnings + ignored(scenario, "fit", FIT)
    if bits and sent is not None and (joined := _joined_lines(bits, sent, point.frame, recording)):
        warnings += (warn(joined),)
    if unused := unused_by_fit(scenario.receiver, scenario.stock):
        warnings += (warn(unused),)
    names = point.receiver.estimated
    keys = [bounds_key(name) for name in names if name != "molecules"] + ["receiver.sensors"]
    searching = ReceiverSettings(estimate=names, **{k.partition(".")[2]: point[k] for k in keys})
    channel = with_transmitters(scenario.channel, scenario.transmitters)

    def compute(_: object) -> Computed:
        found = fit(recording, channel, point.frame, searching, symbols=sent, **held)
        tables = {
            "fit": found.table,
            "parameters": parameter_table(found.document()),
            "quality": pd.DataFrame([found.quality]),
        }
        notes = [note for note in found.notes if note not in found.warnings]
        grid = f"Fitted on a grid of {found.grid.dx:.3g} m and {found.grid.dt:.3g} s."
        return tables, (*notes, grid), found.warnings

    symbols = None if sent is None else (" " if sent.max() > 9 else "").join(map(str, sent))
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


def _read_sent(file: Path, order: int) -> Bits:
    try:
        return read_symbols(file, order)
    except InputError as error:
        try:
            largest = read_symbols(file, 10).max()
        except InputError:
            raise error from None
        if largest < order:
            raise
        raise refusal(
            "{file} holds a {largest}, but the scenario's symbols go from 0 to {last}.",
            advice="Set {frame.modulation} and {frame.order} to what was sent.",
            file=file,
            largest=largest,
            last=order - 1,
        ) from None


def _joined_lines(file: Path, sent: Bits, frame: Frame, recording: Recording) -> str | None:
    """A warning, if the lines seem to be those of several transmitters.

    One transmitter's symbols may fill several lines too, but would not outlast the recording.
    """
    lines = len(re.findall(rb"\d[^\r\n]*", file.read_bytes())) if file.is_file() else 1
    outlasts = (sent.size - 1) * frame.symbol_interval > recording.time.max()
    if not (outlasts and 1 < lines <= MAX_TRANSMITTERS and lines < sent.size):
        return None
    return (
        f"The {lines} lines of {file} are taken as one transmitter's symbols, and outlast the "
        "recording. If each line is another transmitter's, the values are wrong: fit needs a "
        "recording of one transmitter alone."
    )
