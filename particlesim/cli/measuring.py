"""The commands for measured traces."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import particlesim
from analytic.checks import InputError
from particlesim.cli.arguments import (
    Assignments,
    Column,
    DecimalMark,
    Out,
    Overwrite,
    ScenarioName,
    Sheet,
    TraceFile,
    Unit,
    load,
)
from particlesim.units import to_si

if TYPE_CHECKING:
    from analytic.aliases import Bits
    from particlesim.measured.recording import Recording

commands = typer.Typer()
Files = dict[str, bytes]


@commands.command()
def decode(
    file: TraceFile,
    symbol_interval: Annotated[str, typer.Option(metavar="TIME", help='As in "0.438 s".')],
    pilots: Annotated[str, typer.Option(metavar="BITS", help="The known first symbols.")],
    symbols: Annotated[int, typer.Option(metavar="N", help="How many, pilots included.")],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Roughly when the first symbol starts.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bits sent; only to score.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    time_column: Column = None,
    signal_column: Column = None,
    time_unit: Unit = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
) -> None:
    """Recover the bits of a measured trace, with no physical parameters. Writes bits.txt."""
    from particlesim.measured.reading import read_bits

    if set(pilots) - set("01 ,"):
        raise InputError(f"--pilots is {pilots!r}. Give 0s and 1s, as in 10110010.")
    settings: dict[str, Any] = {
        "symbol_interval": to_si("--symbol-interval", symbol_interval, "s"),
        "pilots": [int(digit) for digit in pilots if digit in "01"],
        "symbols": symbols,
        "start": None if start is None else to_si("--start", start, "s"),
    }
    sent = None if truth is None else read_bits(truth)
    if sent is not None and sent.size != symbols:
        raise InputError(f"--truth holds {sent.size} bits, but --symbols is {symbols}. Match them.")
    recording = particlesim.read_recording(
        file,
        time_column=time_column,
        signal_column=signal_column,
        time_unit=time_unit,
        decimal=decimal,
        sheet=sheet,
    )

    def compute() -> Files:
        from particlesim.plots.decoding import decoding_figure
        from particlesim.plots.figures import image_files
        from particlesim.plots.style import with_style

        decoding = particlesim.decode(recording, **settings)
        print(_line(decoding.symbols).decode(), end="")
        if sent is not None:
            errors = (decoding.symbols != sent)[decoding.pilots :]
            print(f"Errors after the pilots: {errors.sum()} of {errors.size}")
        for note in dict.fromkeys(recording.notes + decoding.notes):
            print(note)
        with with_style():
            figure = decoding_figure(decoding, sent)
        return {"bits.txt": _line(decoding.symbols), **image_files({"decoding": figure})}

    identity = {"command": "decode", "trace": _digest(recording), "details": settings}
    _store(
        f"decode-{file.stem}", identity, ("bits", "decoding"), compute, out, overwrite, file, truth
    )


@commands.command()
def fit(
    name: ScenarioName,
    file: TraceFile,
    assignments: Assignments = None,
    bits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The symbols sent, if more than the pilots.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    time_column: Column = None,
    signal_column: Column = None,
    distance_column: Column = None,
    time_unit: Unit = None,
    distance_unit: Unit = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
) -> None:
    """Fit what receiver.estimate names to a measured trace. Writes fit.json."""
    from particlesim.measured.reading import read_bits
    from particlesim.study.schema import to_document

    scenario = load(name, assignments, has_receiver=False)
    if len(scenario.points) > 1 or scenario.events:
        raise InputError("fit takes one constant channel. Leave out the sweep and the events.")
    point, sent = scenario.points[0], None if bits is None else read_bits(bits)
    recording = particlesim.read_recording(
        file,
        time_column=time_column,
        signal_column=signal_column,
        distance_column=distance_column,
        time_unit=time_unit,
        distance_unit=distance_unit,
        decimal=decimal,
        sheet=sheet,
    )

    def compute() -> Files:
        from particlesim.cli.summary import print_fit
        from particlesim.plots.figures import draw, image_files

        found = particlesim.fit(recording, point.channel, point.frame, point.receiver, symbols=sent)
        print_fit(found)
        return {
            "fit.json": (json.dumps(found.document(), indent=2) + "\n").encode(),
            "fit.csv": found.table.to_csv(index=False, lineterminator="\n").encode(),
            **image_files(draw(found)),
        }

    identity = {
        "command": "fit",
        "trace": _digest(recording),
        "scenario": to_document(scenario),
        "details": {"symbols": None if sent is None else _line(sent).decode().strip()},
    }
    _store(f"fit-{file.stem}", identity, ("fit",), compute, out, overwrite, file, bits)


@commands.command()
def record(
    name: ScenarioName = "base",
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Save one simulated frame as a sensor would: trace.csv, with its symbols in sent.txt."""
    from particlesim.study.schema import to_document

    scenario = load(name, assignments, has_receiver=False)

    def compute() -> Files:
        recording, sent = particlesim.record(scenario)
        rows = (
            f"{t:.12g},{z:.12g}\n" for t, z in zip(recording.time, recording.signal, strict=True)
        )
        return {
            "trace.csv": "".join(["time (s),signal\n", *rows]).encode(),
            "sent.txt": _line(sent),
        }

    identity = {"command": "record", "scenario": to_document(scenario)}
    _store(f"record-{scenario.name}", identity, ("trace", "sent"), compute, out, overwrite)


def _store(
    name: str,
    identity: Mapping[str, Any],
    outputs: Sequence[str],
    compute: Callable[[], Files],
    out: Path | None,
    overwrite: bool,
    *inputs: Path | None,
) -> None:
    from particlesim.folder import claim, free_folder, write_files

    path = out or free_folder(name, identity)
    with claim(path, identity, outputs, overwrite=overwrite, inputs=inputs) as folder:
        files = compute()
        folder.begin()
        write_files(path, files)
    print(f"Results are in {path}")


def _line(symbols: Bits) -> bytes:
    return "".join(map(str, symbols)).encode() + b"\n"


def _digest(recording: Recording) -> str:
    columns = (recording.time, recording.signal, recording.distance)
    return hashlib.sha256(b"".join(c.tobytes() for c in columns if c is not None)).hexdigest()
