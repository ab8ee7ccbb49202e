"""A live link with an agent and a policy of your own; saves its figure as timeline.png."""

from collections.abc import Generator

from simpy import Event

from analytic import Channel, Frame
from particlesim import Link, ReceiverSettings, Report, draw


def creeping_receiver(link: Link) -> Generator[Event, None, None]:
    while True:
        yield link.wait(120.0)
        link.change({"channel.distance": link.channel.distance + 1e-6})


def more_when_far(report: Report) -> int:
    return round(800 * (report.estimates["distance"] / 150e-6) ** 2)


tracking = ReceiverSettings(kind="tracking", drift=0.005)
frame = Frame(molecules=800, data_symbols=150)
link = Link(Channel(), frame, receiver=tracking, policy=more_when_far, seed=1)
link.add(creeping_receiver)
transmission = link.run()
print(transmission.log.tail())
draw(transmission)["timeline"].savefig("timeline.png", dpi=300)
