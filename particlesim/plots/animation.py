"""Recorded molecules as an animated GIF."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from particlesim.plots.style import legend_below
from particlesim.plots.trace import BOUND, RECEIVER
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
    top.set(xlim=(0, channel.length * 1e6), ylim=(0, 1), yticks=[], xlabel="Position (µm)")
    top.set_ylabel("Spread for\nlegibility")
    if channel.height:
        top.set(ylabel="y (µm)", ylim=(0, channel.height * 1e6), yticks=[0, channel.height * 1e6])
    top.grid(False)
    bottom.plot(counts["time"], counts["count"], color="black", drawstyle="steps-post")
    times = np.unique(paths["time"]) if len(paths) else counts["time"].to_numpy()
    bottom.set(xlabel="Time (s)", ylabel="Count", xlim=(0, times[-1]))
    dots = {"color": "0.35", "marker": "o", "markersize": 1.5, "linestyle": "none"}
    legend_below(figure, {"Free": dots, "Bound": BOUND, "Receiver": RECEIVER}, 3)

    # Only the moving parts are drawn for each frame.
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    marks = {
        "free": top.plot([], [], **dots)[0],
        "bound": top.plot([], [], **BOUND | {"markersize": 5})[0],
    }
    receiver = top.axvline(0, **RECEIVER)
    clock = bottom.axvline(0, color=BOUND["color"])
    frames = []
    for time in times[:: -(-times.size // _FRAMES)]:
        canvas.restore_region(background)
        now = paths[paths["time"] == time]
        for state, mark in marks.items():
            rows = now[now["state"] == state]
            # In one dimension each molecule keeps an arbitrary lane of its own.
            lanes = 0.05 + 0.9 * (1e4 * np.sin(rows["molecule"]) % 1)
            mark.set_data(rows["position"] * 1e6, rows["y"] * 1e6 if channel.height else lanes)
            top.draw_artist(mark)
        receiver.set_xdata([1e6 * np.interp(time, counts["time"], counts["distance"])] * 2)
        top.draw_artist(receiver)
        clock.set_xdata([time, time])
        bottom.draw_artist(clock)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))

    palette = frames[len(frames) // 3].quantize(48)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    buffer = io.BytesIO()
    first.save(
        buffer, "GIF", save_all=True, append_images=rest, duration=_FRAME_MILLISECONDS, loop=0
    )
    return buffer.getvalue()
