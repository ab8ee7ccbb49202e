"""Recorded molecules as an animated GIF."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from particlesim.plots.style import legend_below
from particlesim.plots.trace import BOUND, RECEIVER, height_above_wall, scaled_axis
from particlesim.results.result import Result

_FRAMES = 110
_FRAME_MILLISECONDS = 80


def molecule_gif(result: Result) -> bytes:
    channel = result.scenario.points[0].channel
    paths, counts = result.tables["trajectories"], result.tables["counts"]
    paths = paths[paths["position"].notna()]
    figure = Figure(figsize=(6, 3), dpi=100)
    canvas = FigureCanvasAgg(figure)
    top, bottom = figure.subplots(2)
    along, label = scaled_axis("Position", "m", channel.length)
    top.set(xlim=(0, channel.length * along), ylim=(0, 1), yticks=[], xlabel=label)
    top.set_ylabel("Spread for\nlegibility")
    if channel.height:
        up, label = scaled_axis("y", "m", channel.height)
        top.set(ylabel=label, ylim=(0, channel.height * up), yticks=[0, channel.height * up])
        paths = paths.assign(y=up * height_above_wall(paths))
    else:  # each molecule keeps an arbitrary lane of its own
        paths = paths.assign(y=0.05 + 0.9 * (1e4 * np.sin(paths["molecule"]) % 1))
    top.grid(False)
    times = np.unique(paths["time"]) if len(paths) else counts["time"].to_numpy()
    pace, label = scaled_axis("Time", "s", times[-1])
    bottom.plot(counts["time"] * pace, counts["count"], color="black", drawstyle="steps-post")
    bottom.set(xlabel=label, ylabel="Count", xlim=(0, times[-1] * pace))
    dots = {"color": "0.35", "marker": "o", "markersize": 1.5, "linestyle": "none"}
    bound = {} if channel.sensor == "passive" else {"Bound": BOUND}
    legend_below(figure, {"Free": dots, **bound, "Receiver": RECEIVER}, 3)

    # Only the moving parts are drawn for each frame.
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    marks = {
        "free": top.plot([], [], **dots)[0],
        "bound": top.plot([], [], clip_on=False, **BOUND | {"markersize": 5})[0],
    }
    receiver = top.axvline(0, **RECEIVER)
    clock = bottom.axvline(0, color=BOUND["color"])
    frames = []
    for time in times[:: -(-times.size // _FRAMES)]:
        canvas.restore_region(background)
        now = paths[paths["time"] == time]
        for state, mark in marks.items():
            rows = now[now["state"] == state]
            mark.set_data(rows["position"] * along, rows["y"])
            top.draw_artist(mark)
        receiver.set_xdata([along * np.interp(time, counts["time"], counts["distance"])] * 2)
        top.draw_artist(receiver)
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
