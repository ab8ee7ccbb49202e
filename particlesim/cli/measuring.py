"""The commands for recordings."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import particlesim
from analytic.inputs.errors import InputError, warn
from analytic.inputs.units import to_si
from particlesim.cli.arguments import (
    Assignments,
    Column,
    DecimalMark,
    Out,
    Overwrite,
    RecordingFile,
    ScenarioName,
    Sheet,
    Unit,
    load,
    present,
)
from particlesim.progress import stage

commands = typer.Typer()


@commands.command()
def decode(
    file: RecordingFile,
    symbol_interval: Annotated[
        str | None, typer.Option(metavar="TIME", help='One symbol\'s duration, as in "0.438 s".')
    ] = None,
    pilots: Annotated[
        str | None, typer.Option(metavar="BITS", help="The known symbols that open the frame.")
    ] = None,
    symbols: Annotated[
        int | None, typer.Option(metavar="N", help="The number of symbols, pilots included.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Roughly when the first symbol starts.")
    ] = None,
    packets: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A TOML file that describes several packets, in place of the four options above.",
        ),
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bits sent, used only to count errors.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    time_column: Column = None,
    signal_column: Column = None,
    time_unit: Unit = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
) -> None:
    """Recover the bits of a recording, with no physical parameters. Writes bits.txt."""
    from particlesim.studies.decode import store_decoding, store_packets

    settings = _frame_settings(symbol_interval, pilots, symbols, start, packets)
    with stage("Reading the file"):
        recording = particlesim.read_recording(
            file,
            time_column=time_column,
            signal_column=signal_column,
            time_unit=time_unit,
            decimal=decimal,
            sheet=sheet,
        )
    with stage("Decoding"):
        if packets:
            result = store_packets(recording, file, packets, truth, out or True, overwrite)
        else:
            result = store_decoding(recording, file, truth, out or True, overwrite, **settings)
    present(result)


def _frame_settings(
    interval: str | None,
    pilots: str | None,
    symbols: int | None,
    start: str | None,
    packets: Path | None,
) -> dict[str, Any]:
    """The keywords of `decode` for one frame; none where a packet file takes their place."""
    needed = {"--symbol-interval": interval, "--pilots": pilots, "--symbols": symbols}
    if packets:
        if given := [k for k, value in (needed | {"--start": start}).items() if value is not None]:
            raise InputError(f"--packets describes the frames itself. Drop {', '.join(given)}.")
        return {}
    if interval is None or pilots is None or symbols is None:
        missing = ", ".join(name for name, value in needed.items() if value is None)
        raise InputError(f"decode lacks {missing}. Give that, or a packet file with --packets.")
    if set(pilots) - set("01 ,"):
        raise InputError(f"--pilots is {pilots!r}. Give 0s and 1s, as in 10110010.")
    return {
        "symbol_interval": to_si("--symbol-interval", interval, "s"),
        "pilots": [int(digit) for digit in pilots if digit in "01"],
        "symbols": symbols,
        "start": None if start is None else to_si("--start", start, "s"),
    }


@commands.command()
def fit(
    name: ScenarioName,
    file: RecordingFile,
    assignments: Assignments = None,
    bits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The symbols sent, if more than the pilots.")
    ] = None,
    normalised: Annotated[
        bool,
        typer.Option(
            "--normalised",
            help="The signal is C / C0, relative to the input concentration, with no baseline.",
        ),
    ] = False,
    gain: Annotated[
        float | None,
        typer.Option(metavar="X", help="Fix the signal per counted molecule; do not fit it."),
    ] = None,
    baseline: Annotated[
        float | None,
        typer.Option(metavar="X", help="Fix the signal at zero molecules; do not fit it."),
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
    """Fit the parameters in receiver.estimate to a recording. Writes fit.json."""
    from particlesim.studies.fit import store_fit

    scenario = load(name, assignments, has_receiver=False)
    _check_sensor(signal_column, scenario.points[0].grid.sensor_numbers)
    with stage("Reading the file"):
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
    held = {"normalised": normalised or None, "gain": gain, "baseline": baseline}
    options = {key: value for key, value in held.items() if value is not None}
    result = store_fit(scenario, recording, file, bits, out or True, overwrite, **options)
    present(result)


def _check_sensor(column: str | None, modelled: tuple[int, ...]) -> None:
    """`record` names its columns after the sensors."""
    named = re.fullmatch(r"sensor (\d+)( species \d+)?", column or "")
    if named and int(named[1]) not in modelled and len(modelled) == 1:
        warn(
            f"The column is that of sensor {named[1]}, but the model is that of sensor "
            f"{modelled[0]}. If the scenario has several, set receiver.sensors = [{named[1]}]."
        )


@commands.command()
def record(
    name: ScenarioName = "base",
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Save one simulated frame as a sensor would: trace.csv, with its symbols in sent.txt."""
    from particlesim.studies.record import store_recording

    scenario = load(name, assignments, has_receiver=False)
    with stage("Recording"):
        result = store_recording(scenario, out or True, overwrite)
    present(result)
