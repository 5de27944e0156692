"""The page that draws results and logs together."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxsoil.documents import Document
from jaxsoil.io.escaping import plot_label
from jaxsoil.methods.registry import kind_named
from jaxsoil.report import comparison
from jaxsoil.report.comparison import Compared, solid_layers, time_band, travel_times
from jaxsoil.report.page import (
    CAUTION,
    FIT,
    OBSERVED,
    START,
    inline_svg,
    log_axis,
    new_figure,
    render_template,
    style,
)
from jaxsoil.report.site_tables import answer_name
from jaxsoil.report.units import Units
from jaxsoil.uncertainty.codes import CODES

# Results differ in colour, and logs in their dashes.
_COLOURS = (FIT, CAUTION, "#1b8a5a", "#9a4bb0", "#b59400", "#1fa3c2", "#d1467c", "#7a5230")
_GREYS = (OBSERVED, START)
_DASHES = ("--", (0, (5, 1.5, 1, 1.5)), (0, (9, 2)))
_LONGEST_LEGEND = 44


class _Pen(NamedTuple):
    ground: Compared
    colour: str
    dashes: Any
    label: str


def comparison_page(grounds: Sequence[Compared], depth: float, units: Units) -> str:
    """Travel times go down to `depth` in m."""
    pens = _pens(grounds)
    with style():
        profiles, curves = _profile_figure(pens, depth, units), _fit_figure(pens, units)
    headings, *rows = comparison.table(grounds, depth, units)
    return render_template(
        "compare.html",
        pens=pens,
        headings=headings,
        rows=rows,
        cautions=comparison.cautions(grounds, depth, units),
        editions=[code.edition for code in CODES.values()],
        sources=[_source(one.document) for one in grounds],
        profiles=profiles,
        curves=curves,
    )


def _source(document: Document | None) -> str:
    if document is None:
        return "A log or ground model"
    words = ", ".join(dict.fromkeys(kind_named(curve["kind"]).words for curve in document["data"]))
    return f"{answer_name(document).capitalize()} from {words}"


def _pens(grounds: Sequence[Compared]) -> list[_Pen]:
    results = itertools.cycle((colour, dashes) for dashes in ("-", *_DASHES) for colour in _COLOURS)
    logs = zip(itertools.cycle(_GREYS), itertools.cycle(_DASHES))
    pens = []
    for place, one in enumerate(grounds, 1):
        colour, dashes = next(logs if one.document is None else results)
        pens.append(_Pen(one, colour, dashes, f"{place}. {_shortened(one.label)}"))
    return pens


def _shortened(label: str) -> str:
    """Both ends stay, since the last words may be all that tells two apart."""
    half = _LONGEST_LEGEND // 2
    cut = f"{label[:half]}\N{HORIZONTAL ELLIPSIS}{label[-half:]}"
    return plot_label(label if len(label) <= len(cut) else cut)


def _with_legend(pens: Sequence[_Pen], height: float) -> Figure:
    rows = -(-len(pens) // (2 if max(len(pen.label) for pen in pens) > 24 else 4))
    figure, columns = new_figure(9, height + 0.2 * rows), -(-len(pens) // rows)
    lines = [Line2D([], [], color=p.colour, linestyle=p.dashes, label=p.label) for p in pens]
    figure.legend(handles=lines, loc="outside lower center", ncols=columns)
    return figure


def _profile_figure(pens: Sequence[_Pen], depth: float, units: Units) -> Markup:
    """The whole profiles, their top 30 m if they are deep, and the time-averaged Vs."""
    grounds = [pen.ground for pen in pens]
    # Each down to where it ends or its half-space begins, but not so far as to hide the others.
    own = [one.end if one.end < np.inf else solid_layers(one.profile)[0][-1] for one in grounds]
    bottom = 1.12 * max(30, depth, min(max(own), 4 * max(30, depth)))
    panels, scale = {"Whole profiles": bottom}, units.scale
    if bottom > 60:
        panels[f"Top {30 * scale:.0f} {units.length}"] = 30.0
    figure = _with_legend(pens, 5.4)
    *profiles, mean = figure.subplots(1, len(panels) + 1)
    for axes, (title, end) in zip(profiles, panels.items(), strict=True):
        fastest = max([_draw_profile(axes, pen, end, scale) for pen in pens])
        _finish(axes, title, f"Vs ({units.velocity})", fastest, end * scale)
    fastest = max([_draw_mean(mean, pen, bottom, scale) for pen in pens])
    _finish(mean, "Time-averaged Vs", f"Mean Vs above ({units.velocity})", fastest, bottom * scale)
    from_bed = " below the bed" * any(one.bed for one in grounds)
    profiles[0].set_ylabel(f"Depth{from_bed} ({units.length})")
    return inline_svg(figure)


def _finish(axes: Axes, title: str, label: str, fastest: float, bottom: float) -> None:
    axes.set(xlim=(0, 1.07 * fastest), ylim=(bottom, 0), xlabel=label, title=title)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _draw_line(axes: Axes, pen: _Pen, velocity: np.ndarray, depth: np.ndarray, end: float) -> None:
    """Faint below `end`, which must be among the depths if it lies within them."""
    known, beyond = depth <= end, depth >= end
    axes.plot(velocity[known], depth[known], color=pen.colour, linestyle=pen.dashes, zorder=4)
    axes.plot(velocity[beyond], depth[beyond], ":", color=pen.colour, linewidth=1.1, zorder=3)


def _draw_profile(axes: Axes, pen: _Pen, bottom: float, scale: float) -> float:
    """Returns the greatest velocity drawn."""
    one = pen.ground
    tops, vs = solid_layers(one.profile)
    end = min(one.end, bottom)
    edges = np.union1d(tops[tops < bottom], [end, bottom])
    velocity = scale * np.repeat(vs[np.searchsorted(tops, edges[:-1], side="right") - 1], 2)
    _draw_line(axes, pen, velocity, scale * np.repeat(edges, 2)[1:-1], scale * end)
    band = one.document and one.document["uncertainty"]
    if not band:
        return velocity.max()
    stored = np.array(band["depth"]) - one.bed
    depth = np.union1d(stored[(stored >= 0) & (stored < end)], [min(end, stored[-1])])
    low, high = (scale * np.interp(depth, stored, band[key]) for key in ("vs_low", "vs_high"))
    axes.fill_betweenx(scale * depth, low, high, color=pen.colour, alpha=0.16, linewidth=0)
    return max(velocity.max(), high.max())


def _draw_mean(axes: Axes, pen: _Pen, bottom: float, scale: float) -> float:
    """Returns the greatest velocity drawn."""
    one = pen.ground
    end = min(one.end, bottom)
    depth = np.union1d(np.linspace(0, bottom, 200)[1:], [30, max(end, 1e-3)])
    mean = scale * depth / travel_times(one.profile, depth)
    _draw_line(axes, pen, mean, scale * depth, scale * end)
    fastest = mean.max()
    if one.members:
        known = depth[depth <= end]
        high, low = scale * known / time_band(one.members, known)
        axes.fill_betweenx(scale * known, low, high, color=pen.colour, alpha=0.16, linewidth=0)
        fastest = high.max(initial=fastest)
    vs30, low, high = one.vs30
    axes.plot(scale * vs30, scale * 30, "o", color=pen.colour, markersize=5, zorder=5)
    if low is not None and high is not None:
        axes.plot([scale * low, scale * high], [scale * 30] * 2, "|-", color=pen.colour, lw=1.1)
        fastest = max(fastest, scale * high)
    return fastest


def _fit_figure(pens: Sequence[_Pen], units: Units) -> Markup | None:
    """A panel for each kind of curve and wave. None if there are only logs."""
    panels: dict[Any, list[tuple[_Pen, Document]]] = {}
    for pen in pens:
        for curve in pen.ground.document["data"] if pen.ground.document else ():
            kind = kind_named(curve["kind"])
            # A kind that draws itself holds no curve that another could be laid over.
            if kind.draw is None and not curve.get("image"):
                panel = kind.appearance(curve["settings"]).panel
                panels.setdefault((kind.name, panel), []).append((pen, curve))
    if not panels:
        return None
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    drawn = {pen.label: pen for curves in panels.values() for pen, _ in curves}
    figure = _with_legend([pen for pen in pens if pen.label in drawn], 0.5 + 3.4 * rows)
    grid = figure.add_gridspec(rows, columns)
    for place, curves in enumerate(panels.values()):
        cells = grid[place:] if place == len(panels) - 1 else grid[place]
        _draw_curves(figure.add_subplot(cells), curves, units)
    return inline_svg(figure)


def _draw_curves(axes: Axes, curves: list[tuple[_Pen, Document]], units: Units) -> None:
    first = curves[0][1]
    kind = kind_named(first["kind"])
    appearance = kind.appearance(first["settings"])
    scale = units.scale if appearance.is_velocity else 1
    for pen, curve in curves:
        frequency = np.array(curve["frequency"])
        observed, predicted = (scale * np.array(curve[k], float) for k in ("observed", "predicted"))
        size = 4 if frequency.size <= 80 else 2.6
        axes.plot(frequency, observed, "o", color=pen.colour, mfc="none", ms=size, mew=0.7)
        if kind.appearance(curve["settings"]).scattered or frequency.size == 1:
            axes.plot(frequency, predicted, ".", color=pen.colour, zorder=4)
        else:
            axes.plot(
                frequency, predicted, color=pen.colour, linestyle=pen.dashes, lw=1.5, zorder=4
            )
    words = kind.words if appearance.panel is None else first["label"].rpartition(",")[0]
    title = (words or kind.words)[:1].upper() + (words or kind.words)[1:]
    ylabel = f"Velocity ({units.velocity})" if appearance.is_velocity else "Ratio"
    axes.set(title=plot_label(title), xlabel="Frequency (Hz)", ylabel=ylabel)
    log_axis(axes.xaxis)
    if not appearance.is_velocity:
        log_axis(axes.yaxis)
