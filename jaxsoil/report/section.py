"""A section's files: its figure, its two tables and its report, all drawn from result.json."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from jaxsoil.documents import REPORT
from jaxsoil.io.escaping import plot_label
from jaxsoil.io.writing import csv_text
from jaxsoil.methods.kind import OUTLIER
from jaxsoil.report.columns import (
    Column,
    down_to,
    draw_columns,
    draw_vs,
    edges,
    frame,
    mark_left_out,
)
from jaxsoil.report.page import (
    BAND,
    CAUTION,
    FIT,
    OBSERVED,
    inline_svg,
    log_axis,
    new_figure,
    render_template,
    style,
)
from jaxsoil.report.record_figures import png
from jaxsoil.report.site_tables import scaled
from jaxsoil.report.units import Units, units_for

Document = Mapping[str, Any]

FIGURE, TABLE, BY_SITE = "section.png", "section.csv", "vs30.csv"
MOST_PANELS = 8
# The classes of the interval's half-width, in per cent.
WIDTHS = (0, 5, 10, 15, 20, 30, 50, 100)
# Vs is veiled where that exceeds the first of these, and more heavily beyond the second.
VEILS = ((30, 0.45), (50, 0.75))


def section_files(document: Document, feet: bool = False) -> dict[str, str | bytes]:
    """The contents of every file but result.json, by name."""
    units, sites = units_for(feet), document["sites"]
    worst = sorted((s for s in sites if s["data"]), key=lambda s: -(s["misfit"] or np.inf))
    worst = sorted(worst[:MOST_PANELS], key=lambda site: site["distance"])
    with style():
        figure = _section(document, units)
        page = render_template(
            "section.html",
            line=document,
            section=inline_svg(figure),
            fits=inline_svg(_fits(worst, units)) if worst else None,
            panels=len(worst),
            veiled=VEILS[0][0],
            units=units,
            scaled=scaled,
        )
        drawn = {FIGURE: png(figure), REPORT: page}
    return {
        TABLE: _table(_cells(document), units),
        BY_SITE: _table(_sites(document), units),
    } | drawn


def _table(rows: Iterator[dict[str, Any]], units: Units) -> str:
    """The rows' keys end in their SI unit. A column that is blank throughout is left out."""
    listed = list(rows)
    keys = [key for key in listed[0] if any(row.get(key) is not None for row in listed)]
    headings, factors = zip(*map(units.column, keys), strict=True)

    def shown(value: Any, factor: float) -> Any:
        return round(value * factor, 3) if isinstance(value, float) else value

    return csv_text(headings, (map(shown, map(row.get, keys), factors) for row in listed))


def _cells(document: Document) -> Iterator[dict[str, Any]]:
    for site in document["sites"]:
        ends = [site[key] or [None] * len(site["vs"]) for key in ("vs_low", "vs_high")]
        for depth, vs, low, high in zip(document["depth"], site["vs"], *ends, strict=False):
            yield {
                "name": site["name"],
                "distance_m": site["distance"],
                "depth_m": depth,
                "elevation_m": None if site["elevation"] is None else site["elevation"] - depth,
                "vs_m_s": vs,
                "vs_low_m_s": low,
                "vs_high_m_s": high,
                "depth_of_investigation_m": site["depth_of_investigation"],
            }


def _sites(document: Document) -> Iterator[dict[str, Any]]:
    for site in document["sites"]:
        yield {
            "name": site["name"],
            "distance_m": site["distance"],
            "elevation_m": site["elevation"],
            "vs30_m_s": site["vs30"]["value"],
            "vs30_low_m_s": site["vs30"]["low"],
            "vs30_high_m_s": site["vs30"]["high"],
            **site["site_class"],
            "depth_of_investigation_m": site["depth_of_investigation"],
            "misfit": site["misfit"],
            "misfit_alone": site["misfit_alone"],
            "warnings": " ".join(dict.fromkeys(one["code"] for one in site["warnings"])),
            "reason": None,
        }
    for site in document["left_out"]:
        yield {"name": site["name"], "distance_m": site["distance"], "reason": site["reason"]}


def _section(document: Document, units: Units) -> Figure:
    """Vs30, Vs, and the width of its interval, over one another."""
    sites, has_interval = document["sites"], bool(document["members"])
    figure = new_figure(9, 8 if has_interval else 5.5)
    figure.set_dpi(150)
    ratios = (1, 2.6, 2.1)[: 2 + has_interval]
    top, middle, *bottom = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
    along = np.array([site["distance"] for site in sites])
    lost = np.array([s["distance"] for s in document["left_out"] if s["distance"] is not None])
    left, right = (side[: along.size] for side in edges(np.append(along, lost)))
    has_elevation = all(site["elevation"] is not None for site in sites)
    columns = [
        Column(
            start,
            end,
            site["elevation"] if has_elevation else None,
            down_to(site["profile"]["thickness"], site["depth_of_investigation"]),
            site["profile"]["vs"],
        )
        for site, start, end in zip(sites, left, right, strict=True)
    ]
    _vs30(top, sites, units)
    draw_vs(middle, columns, units)
    mark_left_out(middle, units.scale * lost)
    for axes in bottom:
        widths = [_widths(document["depth"], *pair) for pair in zip(sites, columns, strict=True)]
        _uncertainty(axes, middle, widths, units)
    for axes in (middle, *bottom):
        _reach(axes, columns, units)
    middle.legend(loc="lower right", bbox_to_anchor=(1, 1.02), borderpad=0, borderaxespad=0.3)
    [middle, *bottom][-1].set_xlabel(f"Distance ({units.length})")
    return figure


def _vs30(axes: Axes, sites: list[Any], units: Units) -> None:
    along = units.scale * np.array([site["distance"] for site in sites])
    value, low, high = (
        units.scale * np.array([site["vs30"][key] for site in sites], float)
        for key in ("value", "low", "high")
    )
    axes.vlines(along, low, high, color=BAND, lw=float(np.clip(200 / along.size, 1, 4)))
    axes.plot(along, value, "o", color=FIT, ms=float(np.clip(200 / along.size, 1.5, 4)))
    axes.margins(y=0.15)
    axes.set_ylabel(f"Vs30 ({units.velocity})")


def _widths(depths: list[float], site: Document, column: Column) -> Column:
    """The class of each cell's half-width in `WIDTHS`, from 1. Cells of one class are joined."""
    low, high = (np.array(site[key] or site["vs"], float) for key in ("vs_low", "vs_high"))
    share = 100 * (np.sqrt(high / np.where(low > 0, low, 1)) - 1)
    classes = np.where(low > 0, np.searchsorted(WIDTHS[1:-1], share) + 1, 0)
    firsts = np.flatnonzero(np.diff(classes, prepend=-1))
    tops = np.maximum(np.array(depths)[firsts] - depths[1] / 2, 0)
    return column._replace(depths=np.append(tops, column.depths[-1]), values=classes[firsts])


def _uncertainty(axes: Axes, of_vs: Axes, widths: list[Column], units: Units) -> None:
    boxes, _ = draw_columns(axes, widths, units.scale, cmap="YlOrRd")
    boxes.set_norm(BoundaryNorm(np.arange(len(WIDTHS)) + 0.5, 256))
    frame(axes, widths, units)
    bar = axes.figure.colorbar(boxes, ax=axes, label="90% interval of Vs (± %)")
    bar.set_ticks(list(np.arange(len(WIDTHS) - 1) + 0.5), labels=list(map(str, WIDTHS[:-1])))
    bar.minorticks_off()
    veil = np.zeros(len(WIDTHS))
    for width, opacity in VEILS:
        veil[WIDTHS.index(width) + 1 :] = opacity
    veils = [column._replace(values=veil[column.values]) for column in widths]
    boxes, opacity = draw_columns(of_vs, veils, units.scale, ec="none", antialiased=False)
    boxes.set_array(None)
    boxes.set_facecolor([(1, 1, 1, one) for one in opacity])


def _reach(axes: Axes, columns: list[Column], units: Units) -> None:
    """A line under each column. Nothing is drawn below it."""
    level = units.scale * np.array([column.level(column.depths[-1]) for column in columns])
    left, right = units.scale * np.array([column[:2] for column in columns]).T
    axes.hlines(level, left, right, color=OBSERVED, lw=1.2, label="depth of investigation")
    axes.grid(False)


def _fits(sites: list[Any], units: Units) -> Figure:
    columns = min(4, len(sites))
    figure = new_figure(9, 0.6 + 1.9 * (rows := -(-len(sites) // columns)))
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, site in zip(panels, sites, strict=False):
        for curve in site["data"]:
            scale = units.scale if curve["is_velocity"] else 1
            frequency, observed, predicted = (
                np.array(curve[key], float) for key in ("frequency", "observed", "predicted")
            )
            wrong = np.array([flag == OUTLIER for flag in curve["flags"]])
            axes.plot(frequency[~wrong], scale * observed[~wrong], ".", color=OBSERVED, ms=4)
            axes.plot(frequency[wrong], scale * observed[wrong], "x", color=CAUTION, ms=4)
            axes.plot(frequency, scale * predicted, color=FIT, lw=1.2)
        log_axis(axes.xaxis, 5)
        axes.set_title(plot_label(f"{site['name'][-16:]}: {scaled(site['misfit'], 1, 2)}"))
    for axes in panels[len(sites) :]:
        axes.remove()
    figure.supxlabel("Frequency (Hz)", fontsize="medium")
    if all(curve["is_velocity"] for site in sites for curve in site["data"]):
        figure.supylabel(f"Velocity ({units.velocity})", fontsize="medium")
    return figure
