"""What a user's receiver returns is ours, and a run never resumes with another receiver."""

import pandas as pd
import pint
import pytest

from analytic import Frame, InputWarning
from particlesim import Detection, ReceiverSettings, RunSettings, Scenario, build_receiver, run
from particlesim.trials import pools
from particlesim.trials.fingerprint import fingerprint
from particlesim.trials.journal import Journal


def scenario(trials):
    return Scenario(
        frame=Frame(data_symbols=50, molecules=400),
        receiver=ReceiverSettings(kind="own"),
        run=RunSettings(trials=trials, source="gaussian"),
    )


def test_a_receiver_may_reuse_its_buffers():
    def fresh(channel, frame, settings):
        inner = build_receiver(channel, frame)

        def receive(blocks):
            found = inner(blocks)
            return Detection(symbols=found.symbols, estimates=found.estimates)

        return receive

    def reusing(channel, frame, settings):
        inner, kept = fresh(channel, frame, settings), Detection(symbols=frame.random_symbols(1))

        def receive(blocks):
            found = inner(blocks)
            kept.symbols[:] = found.symbols
            kept.estimates.update(found.estimates)
            return kept

        return receive

    one, other = (
        run(scenario(20), receivers={"own": k}, workers=1).table for k in (fresh, reusing)
    )
    pd.testing.assert_frame_equal(one, other)
    assert one.ber.item() < 0.3
    assert one.distance_rmse.item() > 0


@pytest.mark.parametrize("distance", [140e-6, "140 um", pint.Quantity(0.14, "mm")], ids=str)
def test_an_estimate_may_carry_its_unit(distance):
    def kind(channel, frame, settings):
        return lambda blocks: Detection(symbols=blocks[:, 0] > 0, estimates={"distance": distance})

    table = run(scenario(2), receivers={"own": kind}, workers=1).table
    assert table.distance_rmse.item() == pytest.approx(10e-6)


PRELUDE = """
from functools import cache, cached_property, partial, update_wrapper, wraps
from particlesim import Detection

def constant(channel, frame, settings, bit=0):
    return lambda blocks: Detection(symbols=[bit] * frame.symbol_count)
"""
CELLS = {
    "partial": "kind = partial(constant, bit=BIT)",
    "named partial": "kind = update_wrapper(partial(constant, bit=BIT), constant)",
    "closure": "kind = (lambda bit: lambda *given: constant(*given, bit))(BIT)",
    "default": "kind = lambda c, f, s, bit=BIT: constant(c, f, s, bit)",
    "global": "import numpy\nbits = numpy.array([BIT])\nkind = lambda *a: constant(*a, bits[0])",
    "cached helper": "bit = cache(lambda: BIT)\nkind = lambda *a: constant(*a, bit())",
    "class": """
class Base:
    def bit(self):
        return BIT

class kind(Base):
    def __init__(self, *given):
        self.inner = constant(*given, self.bit())

    def __call__(self, blocks):
        return self.inner(blocks)
""",
    "dataclass": """
from dataclasses import dataclass

@dataclass(frozen=True, slots=True)
class Maker:
    bit: int = 0

    def __call__(self, *given):
        return constant(*given, self.bit)

kind = Maker(BIT)
""",
    "cached property": """
class Maker:
    bit = cached_property(lambda self: BIT)

kind = lambda *given: constant(*given, Maker().bit)
""",
    "decorated method": """
class Maker:
    @wraps(constant)
    def make(self, *given):
        return constant(*given, self.bit)

maker = Maker()
maker.bit, kind = BIT, maker.make
""",
}


def typed(cell, bit):
    """As in a notebook, with no file to hold its source."""
    names = {"__name__": "__main__"}
    exec(PRELUDE + cell.replace("BIT", str(bit)), names)
    return names["kind"]


@pytest.mark.parametrize("name", CELLS)
def test_a_fingerprint_tells_receivers_apart(name):
    first, again, edited = (fingerprint(typed(CELLS[name], bit)) for bit in (0, 0, 1))
    assert first == again != edited


UNSEEN = {
    "file": "kind = lambda *a: constant(*a, int(open('bit').read()))",
    "reader by another name": "from numpy import load as f\nkind = lambda *a: constant(*a, f('b'))",
    "command line": "import sys\nkind = lambda *a: constant(*a, int(sys.argv[1]))",
    "state kept from pickle": """
class Maker:
    __getstate__ = lambda self: {}
    __call__ = lambda self, *given: constant(*given, self.bit)

kind = Maker()
kind.bit = BIT
""",
}


@pytest.mark.parametrize("name", UNSEEN)
def test_a_receiver_that_may_change_unseen_is_never_the_same(name):
    kind = typed(UNSEEN[name], 0)
    assert fingerprint(kind) != fingerprint(kind)


@pytest.mark.parametrize("name", ["partial", "closure", "class"])
def test_a_run_resumes_only_with_the_same_receiver(name, tmp_path, monkeypatch):
    def table(bit, out):
        receivers = {"own": typed(CELLS[name], bit)}
        return run(scenario(1000), receivers=receivers, workers=1, out=out).table

    def interrupt(journal, outcomes, append=Journal.append):
        append(journal, outcomes)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", interrupt)
        for folder in ("same", "other"):
            with pytest.raises(KeyboardInterrupt):
                table(0, tmp_path / folder)
    with pytest.warns(InputWarning, match="starts again"):
        restarted = table(1, tmp_path / "other")
    pd.testing.assert_frame_equal(restarted, table(1, None))

    started, real = [], pools.run_batch
    monkeypatch.setattr(pools, "run_batch", lambda batch: started.append(batch) or real(batch))
    assert table(0, tmp_path / "same").ber.item() == pytest.approx(1 - restarted.ber.item())
    assert started[0].trials[0] > 0
