"""A survey's report: the cross-section, the sites' table and the fitted spectra."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxsoil.io.escaping import plot_label
from jaxsoil.report.columns import Column, draw_columns
from jaxsoil.report.page import (
    BAND,
    FIT,
    OBSERVED,
    START,
    inline_svg,
    log_axis,
    new_figure,
    render_template,
    style,
)
from jaxsoil.report.record_figures import png

Document = Mapping[str, Any]

MAX_LABELS = 40
MAX_PANELS = 12
# The error bars hold 90% of a normal distribution.
SIGMAS = 1.645


def survey_pages(document: Document) -> dict[str, str | bytes]:
    """The report, and the cross-section as a picture of its own, by file name."""
    sites = document["sites"]
    worst = sorted(range(len(sites)), key=lambda index: -sites[index]["misfit"])[:MAX_PANELS]
    with style():
        section = _section(document)
        page = render_template(
            "survey.html",
            survey=document,
            section=inline_svg(section),
            incident=inline_svg(_incident(document)),
            fits=inline_svg(_fits(document, [sites[index] for index in sorted(worst)])),
            panels=len(worst),
            frequencies=[s["natural_frequency"] for s in sites if s["natural_frequency"]],
            interval=_interval,
        )
        return {"section.png": png(section), "report.html": page}


def _interval(value: Any, sigma: Any) -> tuple[Any, Any]:
    if value is None or sigma is None:
        return None, None
    return value * np.exp(-SIGMAS * sigma), value * np.exp(SIGMAS * sigma)


def _section(document: Document) -> Figure:
    sites = sorted(document["sites"], key=lambda site: site["distance"])

    def column(key: str) -> np.ndarray:
        return np.array([site[key] for site in sites], float)

    figure = new_figure(9, 6)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(1, 2.4))
    along, surface, frequency = column("distance"), column("elevation"), column("natural_frequency")
    low, high = _interval(frequency, column("natural_frequency_sigma"))
    upper.plot(along, column("start_frequency"), "o", color=START, mfc="none", ms=5, label="logs")
    upper.errorbar(
        along,
        frequency,
        (frequency - low, high - frequency),
        fmt="o",
        color=FIT,
        ms=4,
        lw=1,
        label="fit",
    )
    upper.margins(y=0.25)
    upper.set(ylabel="Natural frequency (Hz)", ylim=(0, None))
    upper.legend(ncols=2)
    step = -(-len(sites) // MAX_LABELS)
    names = [plot_label(site["name"][:16]) for site in sites[::step]]
    crowded = len(names) * max(map(len, names)) > 80
    upper.secondary_xaxis("top").set_xticks(along[::step], names, rotation=90 if crowded else 0)

    depth = column("base_depth")
    start = np.array([sum(site["start"]["thickness"]) for site in sites])
    low, high = _interval(depth, column("base_depth_sigma"))
    floor = np.min(surface - np.maximum(high, start)) - 0.12 * (np.ptp(surface) + depth.max())
    lower.fill_between(along, surface - depth, surface, color="#f7f4ee", lw=0)
    base = f"base, {sites[0]['profile']['vs'][-1]:.0f} m/s"
    lower.fill_between(along, floor, surface - depth, color="#dde2e7", lw=0, label=base)
    _columns(figure, lower, sites)
    lower.plot(along, surface, color=OBSERVED, lw=1.2, label="surface")
    lower.plot(along, surface - start, color=START, lw=1, ls="--", label="base in the logs")
    lower.errorbar(
        along,
        surface - depth,
        (high - depth, depth - low),
        color=FIT,
        lw=1.4,
        capsize=2,
        label="fitted base",
    )
    lower.set_ylim(floor, surface.max() + 0.14 * (surface.max() - floor))
    lower.set_xlabel("Distance (m)" if document["has_distances"] else "Site number")
    if not document["has_distances"]:
        lower.locator_params(axis="x", integer=True)
    lower.set_ylabel("Elevation (m)" if surface.any() else "Height above the surface (m)")
    lower.legend(loc="upper right", ncols=4)
    return figure


def _columns(figure: Figure, axes: Axes, sites: list[Any]) -> None:
    """Each site's layers, coloured by Vs."""
    along = np.unique([site["distance"] for site in sites])
    half = min(0.3 * np.median(np.diff(along)), 0.02 * np.ptp(along)) if len(along) > 1 else 1
    columns = [
        Column(
            site["distance"] - half,
            site["distance"] + half,
            site["elevation"],
            np.cumsum([0, *site["profile"]["thickness"]]),
            site["profile"]["vs"],
        )
        for site in sites
    ]
    layers, speeds = draw_columns(axes, columns, cmap="YlOrBr", ec="white", lw=0.4)
    layers.set_clim(0.4 * min(speeds), 1.25 * max(speeds))
    bar = figure.colorbar(layers, ax=axes, label="Vs (m/s)", pad=0.015, aspect=25)
    bar.ax.set_ylim(0.95 * min(speeds), 1.02 * max(speeds))


def _incident(document: Document) -> Figure:
    figure = new_figure(9, 3.2)
    left, right = figure.subplots(1, 2, sharey=True)
    frequency = np.array(document["frequency"])
    for axes, key, title in (
        (left, "observed", "At the surface"),
        (right, "incident", "Taken down to the base layer"),
    ):
        curves = np.array([site[key] for site in document["sites"][:200]])
        curves /= np.exp(np.log(curves).mean(axis=1, keepdims=True))
        lines = [np.column_stack([frequency, curve]) for curve in curves]
        axes.add_collection(LineCollection(lines, colors=START, lw=0.6, label="sites"))
        axes.set(yscale="log", title=title, xlabel="Frequency (Hz)", xlim=frequency[[0, -1]])
    right.plot(frequency, document["source"], color=FIT, label="common source")
    right.legend()
    left.set_ylabel("Relative amplitude")
    for axis in (left.xaxis, right.xaxis, left.yaxis):
        log_axis(axis)
    return figure


def _fits(document: Document, sites: list[Any]) -> Figure:
    """Each spectrum over the common source, which leaves the site's own response."""
    columns = min(4, len(sites))
    rows = -(-len(sites) // columns)
    figure = new_figure(9, 0.9 + 1.5 * rows)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    frequency, source = document["frequency"], np.array(document["source"])
    for axes, site in zip(panels, sites, strict=False):
        observed, predicted = site["observed"] / source, site["predicted"] / source
        axes.plot(frequency, observed / predicted[0], color=BAND, lw=2)
        axes.plot(frequency, predicted / predicted[0], color=FIT, lw=1.2)
        axes.set_title(plot_label(f"{site['name'][:12]}, misfit {site['misfit']:.2f}"))
    for axes in panels[len(sites) :]:
        axes.remove()
    figure.supxlabel("Frequency (Hz)", fontsize="medium")
    figure.supylabel("Relative amplification", fontsize="medium")
    return figure
