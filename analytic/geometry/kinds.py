"""The geometries by the name that `channel.geometry` gives them."""

from collections import ChainMap
from typing import Any

from analytic.geometry.duct.channel import Channel
from analytic.geometry.interface import DEFINED, Geometry
from analytic.geometry.network.channel import Network
from analytic.geometry.network.parts import Port, Segment
from analytic.geometry.pipe.channel import Pipe
from analytic.geometry.sensor import Sensor
from analytic.geometry.sphere.channel import Sphere

_BUILT_IN: dict[str, type[Geometry]] = {
    each.geometry: each for each in (Channel, Pipe, Sphere, Network)
}
# A live view. A look-up starts at the first map and a listing at the last: built-ins lead in both.
GEOMETRIES = ChainMap(_BUILT_IN, DEFINED, _BUILT_IN)
# What a channel's lists hold, by their name in a scenario.
LISTINGS: dict[str, Any] = {"sensors": Sensor, "channel.segments": Segment, "channel.ports": Port}
