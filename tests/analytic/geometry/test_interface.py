"""A new geometry is one class: the one that docs/development.md shows is served everywhere."""

import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Annotated

import numpy as np
import pandas as pd
import pytest
from columns import assert_recovered

from analytic import (
    Channel,
    Event,
    Frame,
    InputError,
    Transmitter,
    block_response,
    cramer_rao_bound,
)
from analytic.demands import resolve
from analytic.geometry.interface import DEFINED
from analytic.geometry.kinds import GEOMETRIES
from particlesim import fit, load_result, load_scenario, record, run

from helpers import ROOT, Z_LIMIT

SCENARIO = """
channel = { geometry = "gel", distance = "8 um", leak = "0.2 1/s" }
frame = { symbol_interval = "4.8 s", sampling_interval = "0.8 s", data_symbols = 30 }
receiver = { kind = "sequence", estimate = ["diffusion"] }
run.trials = 4
"""


@pytest.fixture(autouse=True)
def gel(monkeypatch, cli):
    page = (ROOT / "docs/development.md").read_text("utf-8")
    module, before = ModuleType("gel"), dict(DEFINED)
    monkeypatch.setitem(sys.modules, "gel", module)
    for example in re.findall(r"```py\n(.*?)```", page, re.DOTALL):
        exec(example, vars(module))
    Path("s.toml").write_text(SCENARIO)
    yield module.Gel
    DEFINED.clear()
    DEFINED.update(before)


def test_it_runs_is_sensed_and_is_stored(cli):
    assert cli("run", "s.toml", "--out", "r")[0] == 0
    result = load_result("r")
    assert result.scenario.channel.leak == 0.2
    assert result.table.ber[0] == 0
    assert result.table.diffusion_rmse[0] < 4 * result.table.diffusion_crb[0]


def test_it_is_fitted():
    mine = load_scenario("s.toml", {"frame.molecules": 50000})
    (recording, sent), start = record(mine), mine.channel.changed(diffusion=1e-11)
    found = fit(recording, start, mine.frame, mine.receiver, symbols=sent)
    assert_recovered(found, {"diffusion": 5e-11})


def test_it_is_traced(cli):
    assert (
        cli("trace", "s.toml", "--follow", 20, "--set", "frame.data_symbols=2", "--out", "t")[0]
        == 0
    )
    assert pd.read_csv("t/trajectories.csv").position.max() > 8e-6


@pytest.mark.parametrize("setting", ["channel.k_off=1 1/s", "receiver.estimate=k_off"])
def test_what_it_lacks_is_refused(cli, setting):
    status, _, message = cli("run", "s.toml", "--set", setting)
    assert status == 2
    assert re.search("has no (channel.)?k_off", message)


@pytest.mark.parametrize(
    ("setting", "message"),
    [("channel.distance=1 mm", "0 to 39 um"), ("channel.dt=0.05 s", "above 1")],
)
def test_its_distance_and_time_step_are_checked(cli, setting, message):
    assert message in cli("run", "s.toml", "--set", setting)[2]


def test_its_fields_take_units(gel):
    assert gel(distance="5 um", leak="6 1/min") == gel(distance=5e-6, leak=0.1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"leak": "5 um"}, "channel.leak = '5 um' has a wrong or unknown unit"),
        ({"leak": float("nan")}, "channel.leak is nan"),
        ({"leak": -1}, r"In Gel.states\(\), a rate is negative"),
        ({"dx": 0}, "channel.dx is 0"),
        ({"dt": "auto"}, "A gel cannot choose its grid.*channel.dt"),
        ({"distance": 1e-3}, 'Set channel.distance = "39 um"'),
    ],
)
def test_a_bad_value_is_named(gel, values, message):
    with pytest.raises(InputError, match=message):
        gel(**values)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("inlet", lambda inlet: inlet[1:], "an entry for each state"),
        ("rates", lambda rates: rates[1:], "an entry for each move"),
        ("targets", lambda targets: targets + 1, "targets from 0 to 40"),
        ("observed", lambda observed: np.arange(40) == observed, "observed is a mask"),
        ("observed", lambda observed: 1.0 * observed, "as integers"),
    ],
)
def test_a_mistake_in_its_states_is_named(gel, name, change, message):
    class Mistaken(gel):
        def states(self):
            states = super().states()
            return states._replace(**{name: change(getattr(states, name))})

    with pytest.raises(InputError, match=message):
        Mistaken()


def test_a_later_definition_replaces_an_earlier_one_but_never_a_built_in(gel):
    assert GEOMETRIES["gel"] is gel
    later = type("Later", (gel,), {"geometry": "gel"})
    type("Nameless", (later,), {})
    type("NoDuct", (gel,), {"geometry": "duct"})
    assert (GEOMETRIES["gel"], GEOMETRIES["duct"]) == (later, Channel)
    assert list(GEOMETRIES)[:3] == ["duct", "pipe", "sphere"]


def test_its_grid_has_a_default_for_each_ability(gel):
    grid = resolve(gel(), Frame())
    assert (grid.channel, grid.mixture()) == (gel(), [(1.0, grid)])
    assert grid.grid_error() is grid.coarser() is grid.closed_form(np.ones(1), 1.0) is None
    assert grid.transfer(grid.changed(distance=5e-6)) is None
    assert (grid.gap, grid.routes[0].dispersion, grid.effective_diffusion) == (10e-6, 5e-11, 5e-11)
    assert grid.search_range == grid.distance_range
    assert grid.load() == pytest.approx((40, 118, 1, 100.1))
    assert grid.outline().along.receiver == pytest.approx((9.5e-6, 10.5e-6))
    assert grid.readout().weights.tolist() == [1]


def test_an_ability_is_used_once_it_is_defined(gel):
    class Able(gel):
        contact_distance = 2e-6

        def on_grid(self, demands):
            return self.changed(dt=min(demands.intervals, default=1.0) / 1000)

        def closed_form(self, times, interval):
            return np.exp(-self.leak * times)

    grid = resolve(Able(dt="auto"), Frame())
    assert (grid.dt, grid.gap) == pytest.approx((2.4e-3, 8e-6))
    assert grid.closed_form(np.array([10.0]), 1.0) == pytest.approx(np.exp(-1))
    assert Able(dt="auto").chain().dt == 1e-3


def test_a_subclass_of_channel_keeps_its_fields_and_overrides():
    @dataclass(frozen=True, kw_only=True)
    class Slowed(Channel):
        delay: Annotated[float, "s"] = 1.0

        def states(self):
            states = super().states()
            return states._replace(rates=states.rates / self.delay)

        def grid_error(self):
            return super().grid_error() + 1

    slowed, frame = Slowed(delay="2000 ms"), Frame()
    halved = Channel(diffusion=2.5e-11, velocity=5e-6, k_on=3e8, k_off=1.5)
    np.testing.assert_allclose(block_response(slowed, frame, 3), block_response(halved, frame, 3))
    assert 1 < resolve(Slowed(), frame).grid_error() == Slowed().grid_error() < 1.1


def test_its_states_may_be_plain_lists(gel):
    class Listed(gel):
        def states(self):
            states = super().states()
            return states._make(each.tolist() for each in states)._replace(across=[])

    mine = load_scenario("s.toml")
    listed = replace(mine, channel=Listed(**vars(mine.channel)))
    pd.testing.assert_frame_equal(run(listed, workers=1).table, run(mine, workers=1).table)


PAIR = [Transmitter(distance=5e-6), Transmitter(distance=12e-6, start=2.4)]


@pytest.mark.parametrize(
    ("kind", "transmitters", "estimate"), [("tracking", [], ["diffusion"]), ("sequence", PAIR, [])]
)
def test_an_unlisted_distance_is_named_with_a_fix_that_works(kind, transmitters, estimate):
    mine = load_scenario("s.toml", {"run.trials": 1})

    def ran(**settings):
        receiver = type(mine.receiver)(kind=kind, **settings)
        return run(replace(mine, receiver=receiver, transmitters=transmitters), workers=1)

    with pytest.raises(InputError, match=r'Gel\.parameters does not list distance.*"known"'):
        ran()
    assert ran(candidates="known", estimate=estimate).table.ber.max() < 0.1


def test_a_rounded_distance_cannot_be_estimated(gel):
    class Rounded(gel):
        parameters = ("distance",)

    mine = load_scenario("s.toml", {"receiver.estimate": "distance"})
    with pytest.raises(InputError, match="Define `mixture`"):
        run(replace(mine, channel=Rounded()))
    with pytest.raises(InputError, match="Define `mixture`"):
        cramer_rao_bound(Rounded(distance=10.5e-6), Frame(), [1], ["distance"])


def test_the_manuals_mixture_senses_a_distance_between_cells():
    smooth = {"channel.geometry": "smooth-gel", "channel.distance": "8.4 um"}
    mine = load_scenario("s.toml", smooth | {"receiver.estimate": "distance", "run.trials": 40})
    row = run(mine, workers=1).table.iloc[0]
    # An RMSE of n errors has a relative standard error of 1 / √(2n). A cell is 0.4 µm off.
    assert row.distance_rmse < (1 + Z_LIMIT / 80**0.5) * row.distance_crb < 0.4e-6


def test_the_manuals_transfer_moves_the_receiver(gel):
    moved = sys.modules["gel"].SmoothGel(distance=8.25e-6)
    before = moved.changed(distance=5e-6)
    after = moved.transfer(before) @ before.states().inlet
    np.testing.assert_allclose(after, moved.states().inlet)
    near, far = (block_response(gel(distance=d), Frame(), 2) for d in (8e-6, 9e-6))
    np.testing.assert_allclose(block_response(moved, Frame(), 2), 0.75 * near + 0.25 * far)


def test_an_event_changes_only_what_parameters_lists():
    with pytest.raises(InputError, match=r"can change only channel\.distance, "):
        Event(at=4.8, set={"channel.leak": 1})
    with pytest.raises(InputError, match=r"Did you mean channel\.velocity"):
        Event(at=4.8, set={"channel.velocty": 1})
    with pytest.raises(InputError, match="does not list distance, so no event can change it"):
        replace(load_scenario("s.toml"), events=[Event(at=4.8, set={"channel.distance": 5e-6})])


def test_a_bound_names_the_parameter_that_a_channel_lacks():
    with pytest.raises(InputError, match=r"has no adsorption\. Leave it out of parameters"):
        cramer_rao_bound(Channel(), Frame(), [1], ["adsorption"])
