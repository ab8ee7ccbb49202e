"""Warnings about what is sent: the alphabet, its species and its transmitters."""

from dataclasses import replace

import numpy as np

from analytic.inputs.diagnostics import Diagnostic, Key
from particlesim.scenario.keys import HOP
from particlesim.scenario.points import Point
from particlesim.scenario.warnings.findings import Check, Finding, table_of


def signal_checks() -> list[Check]:
    return [_equal_symbols, _indistinguishable_transmitters, _unused_species, _counts_as_shares]


def _equal_symbols(point: Point) -> Finding:
    table = point.frame.table
    if point.frame.is_on_off or len(np.unique(table, axis=0)) == len(table):
        return None
    name = "alphabet" if point.frame.alphabet else "molecules"
    return 1, Diagnostic(
        "Two symbols release the same, so no receiver can tell them apart.",
        advice="Change {key}.",
        key=f"{table_of(point, name)}.{name}",
    )


def _indistinguishable_transmitters(point: Point) -> Finding:
    """Which signal is whose then shows only in the distances, if those are known and differ."""
    setup, own = point.setup, point.transmitter
    is_known = len(point.receiver.candidates) == 1 and not point.receiver.estimated
    for number in range(own):
        # Frames that differ only in their length begin alike.
        lengths = {name: getattr(point.frame, name) for name in ("data_symbols", "guard_symbols")}
        other = replace(setup.frames[number], **lengths)
        is_alike = (other, setup.starts[number]) == (point.frame, setup.starts[own])
        if is_alike and not (is_known and setup.grids[number] != point.grid):
            return 1, Diagnostic(
                "Transmitters {first} and {second} send alike, so the receiver may swap them.",
                advice="Give them different pilots, starts or alphabets.",
                first=number,
                second=own,
            )
    return None


def _counts_as_shares(point: Point) -> Finding:
    if (share := point.frame.shares.max()) < 10 or point.frame.molecules == 1:
        return None
    return share, Diagnostic(
        "{alphabet} holds shares of {molecules}, so its {share:g} releases {count:,} molecules.",
        advice="If it holds counts, set {key} = 1.",
        alphabet=Key(f"{table_of(point, 'alphabet')}.alphabet"),
        molecules=Key(f"{table_of(point, 'molecules')}.molecules"),
        share=share,
        count=point.frame.table.max(),
        key=f"{table_of(point, 'alphabet', 'molecules')}.molecules",
    )


def _unused_species(point: Point) -> Finding:
    given = len(point.frame.species)
    sent = point.setup.species_count
    if given <= sent or HOP in point.swept:
        return None
    table = table_of(point, "modulation", "order", "alphabet")
    fix = {f"{table}.modulation": "mosk", f"{table}.order": 1 << (given - 1).bit_length()}
    if point.frame.alphabet:
        fix[f"{table}.alphabet"] = []
    return given - sent, Diagnostic(
        "Only the first {sent} of the {given} {[[species]]} are sent.",
        sent=sent,
        given=given,
        fix=fix,
    )
