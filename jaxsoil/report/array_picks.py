"""The picture of a noise array's picks or of merged curves: each wave, and the layouts."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxsoil.io.curve import Curve
from jaxsoil.io.escaping import plot_label
from jaxsoil.records.arrays.picking import ArrayPicks
from jaxsoil.records.arrays.ridges import Source
from jaxsoil.report.page import BAND, CAUTION, FIT, OBSERVED, START, log_axis, new_figure, style
from jaxsoil.report.record_figures import png

_COLOURS = ("#1a8a5a", "#8e44ad", "#b8860b", "#0e8fa3", "#c0396b", "#6b4f2a")
_MARKERS = {"ESAC": "+", "Capon": "x", "ring": "o", "Geopsy": "x"}
_MOST_DRAWN, _MOST_NAMED = 200, 30


def picks_png(picks: ArrayPicks) -> bytes:
    names = list(dict.fromkeys(source.name for source in picks.sources))
    colours = dict(zip(names, itertools.cycle(_COLOURS), strict=False))
    waves = list(dict.fromkeys(curve.wave for curve in picks.curves))
    layouts = list({s.name: s for s in reversed(picks.sources) if s.stations}.values())[::-1][:4]
    with style():
        figure = new_figure(11 if layouts else 8, max(1.2 + 3.6 * len(waves), 2.4 * len(layouts)))
        widths = [2.4, 1] if layouts else [1]
        columns = figure.add_gridspec(1, len(widths), width_ratios=widths)
        panels = columns[0].subgridspec(len(waves), 1)
        for row, wave in enumerate(waves):
            sources = [source for source in picks.sources if source.wave == wave]
            curves = [curve for curve in picks.curves if curve.wave == wave]
            _draw_wave(figure.add_subplot(panels[row]), curves, sources[:_MOST_DRAWN], colours)
        maps = columns[-1].subgridspec(len(layouts), 1) if layouts else panels
        for row, source in enumerate(layouts):
            _draw_layout(figure.add_subplot(maps[row]), source, colours[source.name])
        figure.legend(handles=_key(picks.sources, colours), loc="outside lower center", ncols=3)
        return png(figure)


def _draw_wave(
    axes: Axes, curves: list[Curve], sources: list[Source], colours: dict[str, str]
) -> None:
    shown = [*curves, *(source.curve for source in sources if source.curve is not None)]
    frequency = np.concatenate([curve.frequency for curve in shown])
    velocity = np.concatenate([curve.value for curve in shown])
    ends = np.array([frequency.min() / 1.4, frequency.max() * 1.4])
    for source in sources:
        colour = colours[source.name]
        for method, marker in _MARKERS.items():
            own = [(p.frequency, p.methods[method]) for p in source.picks if method in p.methods]
            f, k = np.reshape(own, (-1, 2)).T
            axes.plot(f, 2 * np.pi * f / k, marker, color=colour, mfc="none", ms=4, mew=0.7)
        for wavelength in source.wavelengths or ():
            axes.plot(ends, wavelength * ends, "--", color=colour, lw=0.8)
        if source.curve is not None and not source.picks:
            axes.plot(source.curve.frequency, source.curve.value, ".-", color=colour, lw=0.5, ms=3)
    for curve in curves:
        axes.errorbar(
            curve.frequency,
            curve.value,
            curve.sigma,
            fmt="o",
            ms=3.5,
            color=FIT if curve.mode == 0 else CAUTION,
            ecolor=BAND,
            elinewidth=3,
            zorder=1.9,
        )[0].set_zorder(5)
    axes.set(xlim=ends, ylim=(velocity.min() / 1.35, velocity.max() * 1.35))
    axes.set(xlabel="Frequency (Hz)", ylabel="Velocity (m/s)")
    axes.set_title(f"{(curves[0].wave or 'surface').capitalize()} waves")
    log_axis(axes.xaxis)
    log_axis(axes.yaxis)


def _draw_layout(axes: Axes, source: Source, colour: str) -> None:
    middle = np.median(list(source.stations.values()), axis=0)
    for name, place in source.stations.items():
        x, y = place - middle
        is_unused = name in source.unused
        axes.plot(x, y, "X" if is_unused else "^", color=CAUTION if is_unused else colour, ms=6)
        if is_unused or len(source.stations) <= _MOST_NAMED:
            label = plot_label(name[:20] + " (left out)" * is_unused)
            offset: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points"}
            axes.annotate(label, (x, y), ha="center", size=6.5, color=OBSERVED, **offset)
    axes.margins(0.15)
    axes.set_aspect("equal", "datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(plot_label(source.name.split(" (")[0][:36]), color=colour)


def _key(sources: list[Source], colours: dict[str, str]) -> list[Line2D]:
    def entry(label: str, colour: str, ls: Any = "", **look: Any) -> Line2D:
        return Line2D([], [], label=label, color=colour, ls=ls, **look)

    methods = {method for source in sources for pick in source.picks for method in pick.methods}
    key = [entry("written, ±1 sigma (orange if not mode 0)", FIT, marker="o", ms=4)]
    key += [entry(m, START, marker=own, mfc="none") for m, own in _MARKERS.items() if m in methods]
    if any(source.wavelengths for source in sources):
        key.append(entry("shortest and longest wavelength", START, ls="--", lw=1))
    if len(colours) <= len(_COLOURS):
        key += [entry(plot_label(name[:60]), own, marker="s") for name, own in colours.items()]
    return key
