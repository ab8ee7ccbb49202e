"""Recorded molecules as an animated GIF."""

import io
import textwrap

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from particlesim.plots.cells import trace_subject
from particlesim.plots.style import legend_below, name_subject
from particlesim.plots.trace.figures import BOUND, RECEIVER, RECEIVER_AREA
from particlesim.plots.trace.scene import STATE_NAMES, Scene, scaled_axis
from particlesim.results.result import Result

_FRAMES = 110
_FRAME_MILLISECONDS = 80


def molecule_gif(result: Result) -> bytes:
    scene, counts = Scene(result), result.tables["counts"]
    paths, up = scene.places(), scene.upright[0]
    paths = paths[paths["position"].notna()]
    figure = Figure(figsize=(6, 3.4), dpi=100)
    name_subject(figure, trace_subject(result))
    canvas = FigureCanvasAgg(figure)
    top, bottom = figure.subplots(2, height_ratios=(3, 2))
    top.set(xlim=scene.along.limits, xlabel=scene.along.label)
    top.set(ylim=up.limits, ylabel=textwrap.fill(up.label, 20))
    if not scene.across:
        top.set_yticks([])
    top.grid(False)
    times = np.unique(paths["time"]) if len(paths) else counts["time"].to_numpy()
    pace, label = scaled_axis("Time", "s", times[-1])
    bottom.plot(counts["time"] * pace, counts["count"], color="black", drawstyle="steps-post")
    bottom.set(xlabel=label, ylabel="Count", xlim=(0, times[-1] * pace))
    dots = {"color": "0.35", "marker": "o", "markersize": 1.5, "linestyle": "none"}
    caught = BOUND | {"markersize": 4 if scene.sensor == "binding" else 2}
    legend = {"Free": dots, STATE_NAMES[scene.caught]: caught, "Receiver": RECEIVER}
    legend_below(figure, legend, 3)

    # Only the moving parts are drawn for each frame.
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    marks = {
        "free": top.plot([], [], **dots)[0],
        scene.caught: top.plot([], [], clip_on=False, **caught)[0],
    }
    low, high = up.receiver
    receiver = Rectangle((0, low), 0, high - low, **RECEIVER_AREA)
    if low == high:  # a patch on a wall
        receiver.set_linewidth(7)
    top.add_patch(receiver).set_clip_on(False)
    clock = bottom.axvline(0, color=BOUND["color"])
    frames, is_absorbed = [], paths["state"] == "absorbed"
    for time in times[:: -(-times.size // _FRAMES)]:
        canvas.restore_region(background)
        place = scene.track[scene.track["time"] <= time].iloc[-1]
        receiver.set(x=place["low"], width=place["high"] - place["low"])
        top.draw_artist(receiver)
        stays = (paths["time"] < time) & is_absorbed
        now = paths[(paths["time"] == time) | stays]
        for state, mark in marks.items():
            rows = now[now["state"] == state]
            mark.set_data(rows["position"], rows[up.column])
            top.draw_artist(mark)
        clock.set_xdata([time * pace] * 2)
        bottom.draw_artist(clock)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))

    palette = frames[len(frames) // 3].quantize(48)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    buffer = io.BytesIO()
    first.save(
        buffer, "GIF", save_all=True, append_images=rest, duration=_FRAME_MILLISECONDS, loop=0
    )
    return buffer.getvalue()
