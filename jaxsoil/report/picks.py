"""The picture of automatic picks: the image with its ridges and limits, and the traces."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxsoil.io.curve import Curve
from jaxsoil.io.escaping import plot_label
from jaxsoil.records.gathers.gather import LEAD, Gather
from jaxsoil.records.gathers.picking import Picks
from jaxsoil.report.page import CAUTION, OBSERVED, START, log_axis, new_figure, style
from jaxsoil.report.record_figures import png

MAX_DRAWN_GATHERS, MAX_DRAWN_TRACES, MAX_DRAWN_SAMPLES = 6, 96, 1500


def picks_png(picks: Picks, kept: Sequence[Curve], gathers: Sequence[Gather]) -> bytes:
    """Curves of `picks` that are not among those `kept` are drawn as dropped."""
    some = gathers[:: -(-len(gathers) // MAX_DRAWN_GATHERS)]
    with style():
        figure = new_figure(10, 8.5, layout=None)
        above = figure.add_axes((0.075, 0.42, 0.84, 0.54))
        _draw_image(above, picks, kept)
        shots = sum(len(gather.files) for gather in gathers)
        title = f"{_counted(len(gathers), 'source position')}, {_counted(shots, 'file')}"
        above.set_title(title)
        bar = figure.add_axes((0.925, 0.42, 0.015, 0.54))
        figure.colorbar(above.collections[0], cax=bar, label="Fit of the phases to one wave")
        place = {"left": 0.075, "right": 0.98, "bottom": 0.06, "top": 0.31, "wspace": 0.08}
        below = figure.subplots(1, len(some), sharey=True, squeeze=False, gridspec_kw=place)[0]
        end = max(map(_end_of_motion, some))
        for axes, gather in zip(below, some, strict=True):
            _draw_traces(axes, gather, end, letters=120 // len(some))
        below[0].set(ylim=(end, -LEAD), ylabel="Time after the blow (s)")
        return png(figure)


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _draw_image(axes: Axes, picks: Picks, kept: Sequence[Curve]) -> None:
    picked = np.concatenate([curve.value for curve in picks.curves])
    velocity = np.geomspace(0.55 * picked.min(), 2 * picked.max(), 400)
    frequency = picks.frequency
    power = [
        np.interp(2 * np.pi * own / velocity, picks.wavenumber, row, right=np.nan)
        for own, row in zip(frequency, picks.power, strict=True)
    ]
    axes.grid(False)
    axes.pcolormesh(frequency, velocity, np.transpose(power), cmap="Blues", vmin=0, vmax=1.0)
    limits = (
        (picks.longest_wavelength, "--", "longest wavelength"),
        (2 * picks.spacing, ":", "twice the spacing"),
    )
    for length, dashes, words in limits:
        label = f"{words}, {length:.3g} m"
        axes.plot(frequency, length * frequency, dashes, color=OBSERVED, lw=1.1, label=label)
    shown = set()
    for curve in picks.curves:
        kind = "dropped" if curve not in kept else "mode 0" if curve.mode == 0 else "mode unknown"
        _draw_ridge(axes, curve, kind, is_in_legend=kind not in shown)
        shown.add(kind)
    axes.set(xlim=frequency[[0, -1]], ylim=velocity[[0, -1]])
    axes.set(xlabel="Frequency (Hz)", ylabel="Phase velocity (m/s)")
    log_axis(axes.xaxis, 16)
    log_axis(axes.yaxis, 12)
    axes.legend(loc="lower left", ncols=2)


def _draw_ridge(axes: Axes, curve: Curve, kind: str, is_in_legend: bool) -> None:
    colour, face = {"mode 0": (CAUTION, CAUTION), "dropped": (START, START)}.get(
        kind, (CAUTION, "white")
    )
    axes.errorbar(
        curve.frequency,
        curve.value,
        curve.sigma,
        fmt="x" if kind == "dropped" else "o",
        color=colour,
        mfc=face,
        ms=3.5,
        mew=0.8,
        elinewidth=0.7,
        label=(kind if kind == "dropped" else f"{kind}, ±1 sigma") if is_in_legend else None,
    )
    middle = len(curve) // 2
    axes.annotate(
        curve.label.split()[-1],
        (curve.frequency[middle], curve.value[middle]),
        xytext=(0, 14),
        textcoords="offset points",
        ha="center",
        bbox={"boxstyle": "circle,pad=0.2", "fc": "white", "ec": colour, "lw": 0.8},
    )


def _end_of_motion(gather: Gather) -> float:
    """A time in s after the blow by which the strongest waves have passed every receiver."""
    peaks = np.abs(gather.traces).argmax(axis=1) / gather.sampling_rate - gather.blow
    return float(np.clip(1.8 * np.quantile(peaks, 0.9), 0.1 * gather.duration, gather.duration))


def _draw_traces(axes: Axes, gather: Gather, end: float, letters: int) -> None:
    time = np.arange(gather.traces.shape[1]) / gather.sampling_rate - gather.blow
    samples = np.flatnonzero((time >= -LEAD) & (time <= end))
    samples = samples[:: -(-len(samples) // MAX_DRAWN_SAMPLES)]
    every = -(-len(gather.traces) // MAX_DRAWN_TRACES)
    traces = gather.traces[::every, samples]
    traces = traces / np.maximum(np.abs(traces).max(axis=1, keepdims=True), 1e-100)
    across = gather.receivers[::every, None] + 0.9 * every * gather.spacing * traces
    lines = [np.column_stack([own, time[samples]]) for own in across]
    axes.add_collection(LineCollection(lines, colors=OBSERVED, lw=0.45))
    axes.plot(gather.source, 0, "*", color=CAUTION, ms=9, clip_on=False)
    axes.grid(False)
    axes.locator_params(nbins=5)
    axes.set_xlabel("Position (m)")
    name = gather.name if len(gather.name) <= letters else "..." + gather.name[3 - letters :]
    axes.set_title(f"{plot_label(name)}\nsource at {gather.source:.6g} m", fontsize=8.5)
