"""A graph of pipes and ducts."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from analytic import (
    Channel,
    Event,
    Frame,
    InputError,
    Network,
    Pipe,
    Sensor,
    block_mean,
    block_response,
    block_variance,
    concentration_profile,
)
from analytic.demands import resolve
from analytic.numerics import propagator
from analytic.numerics.propagator import Propagator
from particlesim import (
    ReceiverSettings,
    RunSettings,
    Scenario,
    draw,
    fit,
    load_result,
    load_scenario,
    observe,
    preview,
    record,
    run,
    trace,
    validate,
)

from helpers import Z_LIMIT, assert_mean

SQUARE = {"height": 10e-6, "width": 10e-6}
SECONDS = Frame(symbol_interval=10, sampling_interval=1)


def duct(start, end, microns, **more):
    return {
        "from": start,
        "to": end,
        "length": microns * 1e-6,
        **(more if "radius" in more else SQUARE | more),
    }


def open_ends(inlet, outlet, inflow=2e-15):
    return [{"node": inlet, "inflow": inflow}, {"node": outlet, "pressure": 0}]


def passive(position, **more):
    return {"sensors": [Sensor(position=position)], "sensor": "passive", **more}


FORK = Network(
    segments=[
        duct("in", "a", 100),
        duct("a", "b", 100),
        duct("b", "a", 300),
        duct("b", "out", 200),
    ],
    ports=open_ends("in", "out"),
    **passive({"segment": 3, "at": "100 um"}),
)
RING = Network(segments=[duct("a", "b", 100, flow_rate=2e-15), duct("b", "a", 300)], **passive("b"))
SMALL = Network(
    segments=[
        duct(1, 2, 10),
        duct(2, 3, 8, radius=4e-6),
        duct(2, 3, 14),
        duct(3, 4, 10),
        duct(2, 5, 6),
    ],
    ports=open_ends(1, 4, 1e-15),
    sensors=[
        Sensor(position=3, k_off=1.0),
        Sensor(position={"segment": 2, "at": 5.3e-6}, sensor="passive", receiver_length=2e-6),
        Sensor(position={"segment": 4, "at": 4.2e-6}, sensor="absorbing"),
    ],
    dx=1e-6,
)
QUICK = Frame(symbol_interval=2.0, sampling_interval=0.5, molecules=300, data_symbols=20)


@pytest.mark.parametrize(
    ("network", "times", "millionths"),
    [
        (FORK, [10, 13, 16, 20, 25, 40, 55, 70, 90], [7, 1261, 5568, 2809, 312, 39, 309, 314, 89]),
        (RING, [5, 15, 25, 35, 45, 100, 400], [17841, 0, 7979, 45, 5947, 2464, 2500]),
    ],
    ids=["fork", "ring"],
)
def test_the_reference_responses_are_met_within_one_percent(network, times, millionths):
    samples = block_response(network, SECONDS, 40).ravel()[np.subtract(times, 1)]
    np.testing.assert_allclose(1e6 * samples, millionths, atol=0.01 * max(millionths))
    table = preview(Scenario(channel=network, frame=SECONDS)).tables["response"]
    np.testing.assert_allclose(table.set_index("time").response[times], samples, atol=1e-6)


def test_the_six_ducts_have_the_reference_pressures():
    pairs = [(1, 4), (2, 5), (3, 6), (4, 5), (6, 5), (5, 7)]
    ports = [{"node": n, "pressure": 1000 * (n < 7)} for n in (1, 2, 3, 7)]
    network = Network(segments=[duct(*pair, 1000) for pair in pairs], ports=ports, **passive(7))
    nodes = resolve(replace(network, dx=1e-4), SECONDS).graph().nodes
    pressures = dict(zip(nodes["node"], nodes["pressure"], strict=True))
    assert [pressures[name] for name in "465"] == pytest.approx([833.33, 833.33, 666.67], abs=0.005)


def test_a_segment_may_run_against_its_ends_and_a_dead_end_only_diffuses():
    table = preview(Scenario(channel=FORK, frame=SECONDS)).tables["segments"]
    assert list(table)[:4] == ["segment", "flow_rate", "velocity", "dispersion"]
    np.testing.assert_allclose(table.velocity, [20e-6, 15e-6, -5e-6, 20e-6])
    assert resolve(SMALL, QUICK).graph().segments["flow_rate"][4] == 0


@pytest.mark.parametrize(
    ("shape", "resistance", "dispersion_factor"),
    [
        ({"radius": 10e-6}, 8 / np.pi / 1e-20, 1e-10 / 48),
        (SQUARE, 28.454 / 1e-20, 1.7591e-10 / 210),
        ({"height": 1e-2, "width": 10e-6}, 12 / 1e-17 / (1 - 6.3e-4), 7.94e-10 / 210),
    ],
    ids=["pipe", "square", "slit"],
)
def test_each_shape_has_its_resistance_and_its_taylor_dispersion(
    shape, resistance, dispersion_factor
):
    ports = [{"node": "a", "pressure": 2}, {"node": "b", "pressure": 0}]
    segment = {"from": "a", "to": "b", "length": 1e-3, **shape}
    network = Network(
        segments=[segment], ports=ports, flow="poiseuille", viscosity=2e-3, dx=1e-5, **passive("b")
    )
    columns = resolve(network, SECONDS).graph().segments
    assert columns["flow_rate"][0] == pytest.approx(2 / (2e-3 * 1e-3 * resistance), rel=1e-4)
    added = dispersion_factor * columns["velocity"][0] ** 2 / 5e-11
    assert columns["dispersion"][0] - 5e-11 == pytest.approx(added, rel=1e-3)


@pytest.mark.parametrize("sensor", ["binding", "passive", "absorbing"])
def test_a_network_of_one_segment_equals_the_duct(sensor):
    shared = {"dx": 1e-6, "dt": 8e-4, "sensor": sensor, "degradation": 0.01}
    sensors = [Sensor(position={"segment": 0, "at": 150e-6})]
    network = Network(
        segments=[duct("a", "b", 300)], ports=open_ends("a", "b", 1e-15), sensors=sensors, **shared
    )
    expected = block_response(Channel(advection="central", **shared), Frame(), 5)
    np.testing.assert_allclose(block_response(network, Frame(), 5), expected, atol=1e-11)


def test_a_long_segment_disperses_as_the_pipe_does():
    shared = {"flow": "poiseuille", "sensor": "passive", "receiver_length": 10e-6}
    pipe = Pipe(radius=5e-6, velocity=100e-6, distance=2e-3, **shared)
    network = Network(
        segments=[duct("a", "b", 3000, radius=5e-6)],
        ports=open_ends("a", "b", 100e-6 * np.pi * 25e-12),
        sensors=[Sensor(position={"segment": 0, "at": 2e-3})],
        **shared,
    )
    frame = Frame(symbol_interval=10, sampling_interval=0.25)
    expected = block_response(pipe, frame, 3)
    np.testing.assert_allclose(
        block_response(network, frame, 3), expected, atol=0.025 * expected.max()
    )
    assert not resolve(network, frame).cautions()


def test_segments_too_short_for_taylor_dispersion_are_named_if_they_matter():
    def warnings(short_ends_at):
        segments = [duct("a", "b", 400, radius=3e-6), duct("b", short_ends_at, 100, radius=20e-6)]
        segments += [duct("b", "d", 100, radius=3e-6)] * (short_ends_at == "c")
        network = Network(
            segments=segments,
            ports=[
                *open_ends("a", short_ends_at, 5e-14),
                *[{"node": "d", "inflow": -1e-15}] * (short_ends_at == "c"),
            ],
            flow="poiseuille",
            **passive("d"),
        )
        return " ".join(preview(Scenario(channel=network, frame=SECONDS)).warnings)

    assert "does not hold in channel.segments.1" in warnings("d")
    assert "channel.segments.1" not in warnings("c")  # a side branch, which carries no signal


@st.composite
def graphs(draw, is_closed):
    """A tree with a few more segments, of which one may be a pump."""
    count, sizes = draw(st.integers(2, 6)), st.floats(2, 9)
    pairs = [(draw(st.integers(0, node - 1)), node) for node in range(1, count)]
    extra = draw(st.lists(st.tuples(*[st.integers(0, count - 1)] * 2), min_size=1, max_size=4))
    segments = [duct(*pair, 3 * draw(sizes), radius=1e-6 * draw(sizes)) for pair in pairs + extra]
    segments[-1]["flow_rate"] = draw(st.floats(-5e-15, 5e-15))
    ports = [] if is_closed else open_ends(0, count - 1, draw(st.floats(1e-16, 5e-15)))
    flow = draw(st.sampled_from(["uniform", "poiseuille"]))
    return Network(segments=segments, ports=ports, flow=flow, dx=4e-6, **passive(count - 1))


@given(graphs(is_closed=True))
def test_a_closed_network_keeps_its_molecules_and_ends_at_a_uniform_concentration(network):
    grid = resolve(network, SECONDS)
    chain, columns = grid.chain(), grid.graph().segments
    assert not chain.psi.any() and chain.b.sum() == pytest.approx(1)
    steady = linalg.null_space(chain.Q.toarray() - np.eye(chain.size), rcond=1e-13)
    assert steady.shape[1] == 1
    steady = steady[:, 0] / steady.sum()
    # A cell's share of the molecules is its share of the volume, at the sensor and in segments.
    areas, volume = columns["area"], columns["area"] @ columns["length"]
    meeting = np.tile(areas, 2)[
        np.append(columns["from"], columns["to"]) == network.sensors[0].position
    ]
    assert steady @ chain.h == pytest.approx(1e-6 * meeting.mean() / volume, rel=1e-5)
    segments, places = grid.labels().values()
    is_inner = (places > 0) & (places < columns["length"][segments] * (1 - 1e-9))
    by_cell = pd.Series(steady[is_inner]).groupby([segments[is_inner], places[is_inner]]).sum()
    cells = (areas * columns["length"] / columns["cells"])[
        by_cell.index.get_level_values(0).astype(int)
    ]
    np.testing.assert_allclose(by_cell, cells / volume, rtol=1e-5)


@given(graphs(is_closed=False))
def test_molecules_leave_only_where_fluid_does(network):
    grid = resolve(network, SECONDS)
    states, (segments, nodes) = grid.states(), grid.graph()
    leaving = states.sources[states.targets == states.size]
    outlet = network.sensors[0].position
    assert set(states.positions[leaving]) == {grid.changed(position=outlet).outline().source}
    for name, inflow in zip(nodes["node"], nodes["inflow"], strict=True):
        net = segments["flow_rate"] @ (1.0 * (segments["from"] == name) - (segments["to"] == name))
        assert net == pytest.approx(inflow, abs=1e-24)


def test_a_small_outflow_takes_only_its_share_of_the_molecules():
    ports = [*open_ends("a", "c"), {"node": "b", "inflow": -2e-16}]
    sensors = [Sensor(position={"segment": 1, "at": 150e-6}, sensor="absorbing")]
    network = Network(
        segments=[duct("a", "b", 100), duct("b", "c", 200)], ports=ports, sensors=sensors
    )
    assert block_response(network, SECONDS).sum() == pytest.approx(0.9, rel=1e-6)


@pytest.mark.parametrize("source", ["step", "stride", "tally", "gaussian"])
def test_each_source_has_the_exact_moments(source):
    rng, sent = np.random.default_rng(3), [1, 0, 1]
    counts = np.array([observe(SMALL, QUICK, sent, source=source, seed=rng) for _ in range(300)])
    mean = block_mean(SMALL, QUICK, sent)
    assert mean.max(axis=(0, 1)).min() > 3
    assert_mean(counts, mean)
    assert_mean(
        ((counts - mean) ** 2).sum(axis=(1, 2)), block_variance(SMALL, QUICK, sent).sum(axis=(0, 1))
    )


def test_in_a_loop_the_counts_pile_up():
    frame, rng = replace(SECONDS, molecules=100), np.random.default_rng(4)
    sent = np.ones(100, dtype=int)
    counts = np.array([observe(RING, frame, sent, source="tally", seed=rng) for _ in range(100)])
    assert_mean(counts.mean(axis=2), block_mean(RING, frame, sent).mean(axis=1))
    assert counts[:, -1].mean() == pytest.approx(100 * 100 / 400, rel=0.05)


@pytest.mark.parametrize(
    "change",
    [
        {"channel.segments.2.height": 3e-6},
        {"channel.ports.0.inflow": 3e-15},
        {"sensors.2.position": 2e-6},
    ],
)
def test_molecules_in_flight_feel_an_event(change):
    events, sent, rng = [Event(at=1.0, set=change)], [1, 1, 0], np.random.default_rng(5)
    mean = block_mean(SMALL, QUICK, sent, events=events)
    assert np.abs(mean - block_mean(SMALL, QUICK, sent)).max() > 3
    assert_mean([observe(SMALL, QUICK, sent, events=events, seed=rng) for _ in range(100)], mean)


def test_a_pressure_can_turn_the_flow_round():
    ports = [{"node": "a", "pressure": 0.5}, {"node": "b", "pressure": 0}]
    network = Network(
        segments=[duct("a", "b", 100)],
        ports=ports,
        position={"segment": 0, "at": 50e-6},
        **passive("a"),
    )
    events = [Event(at=20, set={"channel.ports.0.pressure": "-0.5 Pa"})]
    totals = block_mean(network, SECONDS, [1, 0, 1, 0], events=events).sum(axis=1)
    assert totals[2] > 1000 * totals[0]


@pytest.mark.parametrize("name", ["segments.1.radius", "ports.0.pressure"])
def test_a_radius_or_a_pressure_is_sensed_at_its_bound(name):
    shipped = load_scenario("narrowing-vessel", {"frame.data_symbols": 30, "run.trials": 60})
    bounds = {"radius_bounds": (3e-6, 6e-6)} if "radius" in name else {"pressure_bounds": (8, 25)}
    receiver = ReceiverSettings(kind="sequence", estimate=[name], **bounds)
    row = run(replace(shipped, receiver=receiver, events=())).table.iloc[0]
    assert row["bit_errors"] == row[f"{name}_false_locks"] == 0
    assert abs(row[f"{name}_rmse"] / row[f"{name}_crb"] - 1) < Z_LIMIT / (2 * 60) ** 0.5


def test_a_narrowing_vessel_is_tracked_while_its_bits_arrive():
    ramp = {"at": "240 s", "over": "600 s", "set": {"channel.segments.1.radius": "4.5 um"}}
    changes = {"frame.data_symbols": 90, "run.trials": 1, "events": [ramp]}
    result = run(load_scenario("narrowing-vessel", changes))
    last = result.tables["timeline"].iloc[-1]
    assert result.table.bit_errors[0] == 0 and last["segments.1.radius"] == 4.5e-6
    error = last["segments.1.radius_error"]
    assert abs(last["segments.1.radius_estimate"] - 4.5e-6) < Z_LIMIT * error < 0.25e-6


def test_a_sharp_pulse_with_a_long_tail_agrees_with_the_plain_series(monkeypatch):
    segments = [duct("a", "b", 1500), duct("b", "c", 100), duct("b", "d", 60)]
    network = Network(
        segments=segments, ports=open_ends("a", "c", 1e-14), dx=1e-6, dt=5e-4, **passive("c")
    )
    moving = Propagator(network.chain())
    plain = moving.series.watch(moving.chain.b, 4000, 150, floor=0.0)
    monkeypatch.setattr(propagator, "_LONG", 0)
    monkeypatch.setattr(propagator, "QUICK", 2e6)
    tails = []
    watch = propagator.Reduction.watch
    monkeypatch.setattr(
        propagator.Reduction, "watch", lambda *a: tails.append(watch(*a)) or tails[-1]
    )
    joined = moving.watch(moving.chain.b, 4000, 150, floor=0.0)
    assert 100 < len(tails[-1]) < 150
    np.testing.assert_allclose(joined, plain[: len(joined)], atol=1e-8 * plain.max())


def test_every_command_serves_it(quick_validation):
    scenario = Scenario(channel=SMALL, frame=QUICK, run=RunSettings(trials=2))
    figures = draw(preview(scenario))
    assert list(figures) == ["response", "responses", "network"]
    assert {"S0", "S2", "1", "5"} <= {text.get_text() for text in figures["network"].axes[0].texts}
    assert (
        validate(replace(scenario, sweep={"frame.molecules": [100]})).tables["engines"].passed.all()
    )

    traced = trace(scenario, follow=100, symbols=[1], sensor=2)
    absorbed = traced.tables["trajectories"].query("state == 'absorbed'")
    assert len(absorbed) > 10 and (absorbed.segment == 4).all() and (absorbed["at"] == 4e-6).all()
    assert len(draw(traced)) == 4
    assert concentration_profile(SMALL, QUICK, [1], [0.01]).groupby("segment").free.sum()[
        0
    ] == pytest.approx(300)

    frame = replace(QUICK, molecules=20_000)
    recording, sent = record(replace(scenario, frame=frame), sensor=1)
    settings = ReceiverSettings(estimate=["ports.0.inflow"], sensors=[1])
    found = fit(
        recording, SMALL.changed(**{"ports.0.inflow": 2e-15}), frame, settings, symbols=sent
    )
    assert (
        abs(found.values["ports.0.inflow"] - 1e-15)
        < Z_LIMIT * found.errors["ports.0.inflow"]
        < 1e-16
    )


TABLE = """\
from,to,length (um),radius (um),flow rate (pL/s)
in,3,100,5.5,
3,out,1200,4,
out,3,50,4,-1.5
"""
SCENARIO = """
[channel]
geometry = "network"
segments = "{}"
ports = [{{ node = "in", inflow = "0.1 uL/h" }}, {{ node = "out", pressure = "0 mbar" }}]
dx = "20 um"
[[sensors]]
position = 3
[frame]
data_symbols = 5
[run]
trials = 1
"""


def scenario_with(tmp_path, table, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(table.encode(encoding))
    (tmp_path / "mine.toml").write_text(SCENARIO.format("table.csv"))
    return load_scenario(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        ("# A chip\n\n" + TABLE.replace("\n", "\r\n").replace("(um)", "[µm]"), "cp1252"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-16"),
        ("sep=|\n" + TABLE.replace(",", "|"), "utf-8-sig"),
        (
            "ID\tSource\tTarget\tLength_mm\tDiameter_um\tpump\n"
            "0\tin\t3\t0.1\t11\tNA\n1\t3.0\tout\t1.2\t8\t\n2\tout\t3\t0.05\t8\t−90 pL/min",
            "utf-8",
        ),
        (
            "from to length radius flow_rate\n- - um um pL/s\n"
            "in 3 100 5.5\n3 out 1200 4\nout 3 50 4 -1.5\n",
            "utf-8",
        ),
        (
            "to,from,length,radius,flow_rate\n3,in,100 um,5.5um,\n"
            'out,3,"1.2 mm",4e-6 m,\n3,out,50 µm,4 um,-1.5e-15 m3/s\n',
            "utf-8",
        ),
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, table, encoding):
    expected = scenario_with(tmp_path, TABLE).channel
    assert [each.flow_rate for each in expected.segments] == [None, None, -1.5e-15]
    assert scenario_with(tmp_path, table, encoding).channel == expected


def test_a_workbook_and_a_data_frame_give_the_same(tmp_path):
    expected = scenario_with(tmp_path, TABLE).channel
    table = pd.read_csv(tmp_path / "table.csv")
    table.to_excel(tmp_path / "table.xlsx")
    (tmp_path / "mine.toml").write_text(SCENARIO.format("table.xlsx"))
    assert load_scenario(tmp_path / "mine.toml").channel == expected
    table.columns = ["from", "to", "length", "radius", "flow_rate"]
    table[["length", "radius", "flow_rate"]] /= [1e6, 1e6, 1e15]
    assert replace(expected, segments=table) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length (um)", "length", "'length' has no unit"),
        ("length (um)", "length (s)", "no unit that converts to m"),
        ("from", "begin", "no row names the columns"),
        ("5.5", "5,5,1", "line 2 has more cells"),
        ("1200", '"1,200"', "decimal point"),
        ("1200", "", "on line 3, from, to and length each need"),
        ("1200,4", "1200,", "on line 3, the segment needs either a radius"),
        ("1200", "-3", "on line 3, length is -3e-06"),
        ("flow rate (pL/s)", "diameter (um)", "repeats"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        scenario_with(tmp_path, TABLE.replace(old, new, 1))


def test_a_stored_run_holds_the_table_itself(tmp_path):
    result = run(scenario_with(tmp_path, TABLE), out=tmp_path / "out")
    (tmp_path / "table.csv").unlink()
    stored = json.loads((tmp_path / "out/run.json").read_text())["scenario"]["channel"]["segments"]
    assert stored[0] == {"from": "in", "to": "3", "length": "0.0001 m", "radius": "5.5e-06 m"}
    again = load_result(tmp_path / "out").scenario
    assert again.points == result.scenario.points
    pd.testing.assert_frame_equal(run(again).table, result.table)


def test_a_segment_and_a_place_along_one_can_be_swept():
    sweep = {"channel.segments.2.length": ["200 um", "300 um"]}
    sweep["sensors.0.position"] = {"from": "50 um", "to": "150 um", "count": 2}
    scenario = load_scenario("fork", {"sweep": sweep, "frame.molecules": 100, "receiver.memory": 1})
    assert scenario.sweep["sensors.0.position"] == (50e-6, 150e-6)
    last = scenario.points[-1].channel
    assert last.segments[2].length == 300e-6 and last.sensors[0].position == (3, 150e-6)


ISLAND = [duct("in", "out", 100), duct("x", "y", 100)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"ports": [{"node": "in", "inflow": 1e-15}]},
            "node 'in' cannot balance.*no node .* has a pressure",
        ),
        (
            {"ports": [{"node": "in", "inflow": 2e-15}, {"node": "out", "inflow": -1e-15}]},
            "'in', 'out' cannot balance: 1e-15",
        ),
        (
            {"ports": [{"node": "in"}]},
            "channel.ports.0, at the node 'in', needs either an inflow or a pressure",
        ),
        (
            {"ports": open_ends("in", "outt")},
            "channel.ports.1.node names the node 'outt'.*Did you mean out",
        ),
        ({"ports": open_ends("in", "in")}, "a second port"),
        (passive("c"), "sensors.0.position names the node 'c'"),
        (passive("100 um"), "not a length"),
        (passive({"segment": 4, "at": 0}), "names segment 4, but the last is number 3"),
        (passive({"segment": 1, "at": 1e-3}), "only 100 um long"),
        (passive({"segment": 1, "at": 1e-6}, receiver_length=5e-6), "beyond the end of segment 1"),
        ({"segments": ISLAND, **passive("y")}, "No molecule can reach sensors.0.position"),
        (
            {"segments": [duct("in", "out", 100, radius=1e-6) | SQUARE]},
            "channel.segments.0 needs either",
        ),
        (
            {"segments": [{"from": "in", "length": 1e-6, "radius": 1e-6}]},
            "for channel.segments.0.to",
        ),
        ({"segments": "chip.csv"}, "only in a scenario"),
        ({"sensors": [], "sensor": "binding"}, r"Add one to \[\[sensors\]\]"),
        ({"cells": [3, 4]}, "2 numbers for 4 segments"),
    ],
)
def test_a_bad_network_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario(channel=replace(FORK, **changes))


def test_inflows_that_balance_need_no_pressure():
    drawn = replace(
        FORK, ports=[{"node": "in", "inflow": 2e-15}, {"node": "out", "inflow": -2e-15}]
    )
    np.testing.assert_allclose(
        block_response(drawn, SECONDS, 3), block_response(FORK, SECONDS, 3), atol=1e-12
    )


@pytest.mark.parametrize("places", [("b", "b"), ("b", {"segment": 0, "at": "99.5 um"})])
def test_passive_sensors_shorter_than_a_cell_may_not_overlap(places):
    segments = [duct("a", "b", 100, radius=5e-6), duct("b", "c", 100, radius=5e-6)]
    with pytest.raises(InputError, match=r"sensors.0 and sensors.1 overlap"):
        Network(segments=segments, sensor="passive", sensors=[Sensor(position=p) for p in places])


def test_a_slip_in_a_name_is_shown_as_a_cut_or_a_dead_end():
    first, last = duct("a", "b", 50, radius=5e-6), duct("b", "c", 50, radius=5e-6)
    rest = {"ports": open_ends("a", "c", 1e-15), **passive("b")}
    with pytest.raises(InputError, match="cut off from the port"):
        Network(segments=[first, last | {"from": "B"}], **rest)
    network = Network(segments=[first, last, last | {"to": "C"}], **rest)
    assert "only diffuse: 'C'." in " ".join(preview(Scenario(channel=network, frame=SECONDS)).notes)


@pytest.mark.parametrize(("degradation", "is_warned"), [("0 1/s", True), ("0.05 1/s", False)])
def test_tracking_through_a_change_in_a_loop_with_a_long_memory_is_warned_of(
    degradation, is_warned
):
    changes = {
        "frame.molecules": 800,
        "channel.degradation": degradation,
        "receiver.kind": "tracking",
        "receiver.estimate": ["segments.2.flow_rate"],
        "events": [{"at": "80 s", "set": {"channel.segments.2.flow_rate": "1.4 pL/s"}}],
    }
    warnings = preview(load_scenario("closed-loop", changes)).warnings
    assert ("with its newest estimate" in " ".join(warnings)) == is_warned
