from dataclasses import replace

import numpy as np

from analytic import Channel, Event, Frame
from particlesim import (
    Link,
    ReceiverSettings,
    RunSettings,
    Scenario,
    build_receiver,
    draw,
    load_scenario,
    observe,
    run,
)

TRACKING = ReceiverSettings(kind="tracking")
FRAME = Frame(molecules=800, data_symbols=60)


def test_the_receiver_is_causal_with_its_stated_delay():
    receiver = build_receiver(Channel(), FRAME, TRACKING)
    blocks = observe(Channel(), FRAME, FRAME.random_symbols(1), seed=2)
    for last in (0, 30):
        altered = blocks.copy()
        altered[last + TRACKING.delay + 1 :] = 99
        one, other = receiver(blocks), receiver(altered)
        assert (one.symbols == other.symbols)[: last + 1].all()
        assert (one.estimates["distance"] == other.estimates["distance"])[: last + 1].all()
        assert (one.symbols != other.symbols).any()


def test_live_tracking_is_the_same_as_tracking_a_stored_frame():
    live = Link(Channel(), FRAME, receiver=TRACKING, policy=lambda report: 800, seed=1).run()
    stored = build_receiver(Channel(), FRAME, TRACKING)(live.blocks)
    assert live.detection.symbols.tolist() == stored.symbols.tolist()
    np.testing.assert_allclose(live.detection.estimates["distance"], stored.estimates["distance"])


def test_a_drifting_receiver_is_tracked():
    result = run(load_scenario("drifting-receiver", {"run.trials": 16}))
    paper, tracking = result.table.itertuples()
    assert tracking.distance_rmse_high <= 2e-6
    assert 10 * tracking.ber_high <= paper.ber_low
    assert tracking.distance_coverage > 0.9
    assert len(draw(result)["timeline"].axes) == 3


def test_a_velocity_jump_is_recovered_from_within_50_symbols():
    jump = [Event(at=600, set={"channel.velocity": 13e-6})]
    settings, frame = replace(TRACKING, estimate=("velocity",)), replace(FRAME, data_symbols=130)
    for seed in range(20):
        table = Link(Channel(), frame, receiver=settings, events=jump, seed=seed).run().timeline
        later = table.iloc[100:-1]
        assert (abs(later.velocity_estimate / 13e-6 - 1) < 0.05).all()
        assert (later.decided == later.sent).all()


def test_the_adaptive_link_holds_its_target_without_waste():
    changes = {"link.target_ber": 0.01, "run.trials": 12}
    result = run(load_scenario("adaptive-link", changes), workers=1)
    row, releases = result.table.iloc[0], result.tables["timeline"].query("sent == 1").release
    assert row.ber_low < 0.01 < 4 * row.ber_high
    assert releases.iloc[-100:].mean() > 1.5 * releases.iloc[10:20].mean()


def test_an_estimate_stuck_at_a_bound_is_unresolved():
    settings = replace(TRACKING, distance_bounds=(100e-6, 120e-6))
    detection = Link(Channel(), FRAME, receiver=settings, seed=1).run().detection
    assert detection.unresolved == ("distance",)
    table = run(Scenario(frame=FRAME, receiver=settings, run=RunSettings(trials=3))).table
    assert table.distance_rmse.isna().all()


def test_the_timeline_of_a_steady_channel_is_the_first_trials_own_frame(monkeypatch):
    """So it needs no engine that keeps positions, which on a fine grid could take hours."""
    monkeypatch.setattr("particlesim.link.medium.Medium.advance", None)
    changes = {"receiver.kind": "tracking", "frame.molecules": 60, "run.trials": 1}
    result = run(load_scenario("base", changes), workers=1)
    timeline = result.tables["timeline"]
    assert (timeline.sent != timeline.decided).sum() == result.table.bit_errors[0] > 0
