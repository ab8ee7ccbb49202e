"""The geometries by the name that `channel.geometry` gives them."""

from analytic.geometry.duct.channel import Channel
from analytic.geometry.interface import Geometry
from analytic.geometry.pipe.channel import Pipe
from analytic.geometry.sphere.channel import Sphere

GEOMETRIES: dict[str, type[Geometry]] = {each.geometry: each for each in (Channel, Pipe, Sphere)}
