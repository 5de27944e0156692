"""One site's report and its figures, drawn from its result document alone."""

import functools
import itertools
import json
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxsoil.documents import Document, water_depth
from jaxsoil.fields import poisson_from
from jaxsoil.io.escaping import plot_label
from jaxsoil.methods.kind import Appearance
from jaxsoil.methods.registry import kind_named
from jaxsoil.report.page import (
    BAND,
    CAUTION,
    FIT,
    OBSERVED,
    START,
    WATER,
    inline_svg,
    log_axis,
    new_figure,
    render_template,
    style,
)

VS30_DEPTH = 30.0

# Beyond this many points a curve is drawn as a line in a band, not as points with bars.
_MOST_POINTS = 80
_MARKERS = "os^Dv<>p"


def site_report(document: Document) -> str:
    """A site's report, as a page that needs no other file, no script and no network.

    Parameters
    ----------
    document : dict
        What `jaxsoil.site.result_document` or `read_result` gave.

    Returns
    -------
    The page's HTML.
    """
    with style():
        figures = {
            "profile": profile_figure(document),
            "fit": fit_figure(document),
            "convergence": convergence_figure(document),
        }
    curves = [(kind_named(curve["kind"]), curve["settings"]) for curve in document["data"]]
    return render_template(
        "site.html",
        result=document,
        figures=figures,
        sources=list(dict.fromkeys(kind.words for kind, _ in curves)),
        layers=_layers(document),
        bed=water_depth(document["profile"]),
        # A value that no curve depends on is only a default, and would pass for a finding.
        felt={name for kind, settings in curves for name in kind.feels(settings)},
        settings=_flattened(document["run"]["settings"]),
        defaults=[(key, _spelled(value)) for key, value in document["defaults"].items()],
    )


def _layers(document: Document) -> list[Document]:
    profile, reach = document["profile"], document["depth_of_investigation"]
    tops = itertools.accumulate(profile["thickness"], initial=0.0)
    columns = {name: profile[name] for name in ("vs", "vp", "density", "q", "q_exponent")}
    columns |= {"top": list(tops), "thickness": [*profile["thickness"], None]}
    layers = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for layer in layers:
        layer["poisson"] = poisson_from(layer["vs"], layer["vp"])
        layer["beyond"] = reach is not None and layer["top"] >= reach
    return layers


def _flattened(settings: Document) -> list[tuple[str, str]]:
    """A row for each section of the site file."""
    rows = []
    for key, value in settings.items():
        if isinstance(value, list):
            rows += [(f"{key}[{n}]", _spelled(entry)) for n, entry in enumerate(value, 1)]
        elif isinstance(value, dict):
            rows.append((key, _spelled(value)))
    return [(key, text.removeprefix("{ ").removesuffix(" }")) for key, text in rows]


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_spelled(v)}" for key, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_spelled, value)) + "]"
    if value is None:
        return "inf"
    return f"{value:.8g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def profile_figure(document: Document) -> Markup:
    """Beside the whole profile: its top 30 m if it is deep, or else its mean Vs by depth."""
    figure = new_figure(9, 5.4, layout=None)
    margins = {"left": 0.07, "right": 0.98, "top": 0.95, "bottom": 0.16, "wspace": 0.2}
    whole, beside = figure.subplots(1, 2, width_ratios=(3, 2), gridspec_kw=margins)
    bottom = plotted_depth(document)
    draw_profile(whole, document, bottom, "Whole profile")
    bed = water_depth(document["profile"])
    if bottom - bed > 2 * VS30_DEPTH:
        draw_profile(beside, document, bed + VS30_DEPTH, "Top 30 m")
    else:
        _draw_mean(beside, document, bottom)
    figure.legend(*whole.get_legend_handles_labels(), loc="lower center", ncols=5)
    return inline_svg(figure)


def plotted_depth(document: Document) -> float:
    bed, layers = water_depth(document["profile"]), sum(document["profile"]["thickness"])
    if document["start"]["origin"] == "given":
        layers = max(layers, sum(document["start"]["thickness"]))
    reach = document["depth_of_investigation"] or 0
    least = max(layers - bed, VS30_DEPTH)
    return bed + 1.12 * max(least, reach - bed if reach - bed < 3 * least else 0)


def draw_profile(axes: Axes, document: Document, bottom: float, title: str) -> None:
    velocity, depth = _staircase(document["profile"], bottom)
    axes.plot(velocity, depth, color=FIT, linewidth=2.2, label="Best fit", zorder=4)
    fastest = velocity.max()
    if document["start"]["origin"] == "given":
        start, start_depth = _staircase(document["start"], bottom)
        axes.plot(start, start_depth, "--", color=START, linewidth=1.5, label=start_label(document))
        fastest = max(fastest, start.max())
    if (band := document["uncertainty"]) is not None:
        depth, low, high = (np.array(band[key]) for key in ("depth", "vs_low", "vs_high"))
        axes.fill_betweenx(depth, low, high, color=BAND, alpha=0.6, linewidth=0, label="90% band")
        fastest = max(fastest, high[depth <= bottom].max(initial=0))
    _finish(axes, document, bottom, title, fastest)
    axes.set_xlabel("Vs (m/s)")


def start_label(document: Document) -> str:
    file = document["start"]["file"]
    return "Start" if file is None else "Earlier result" if file.endswith(".json") else "Log"


def _draw_mean(axes: Axes, document: Document, bottom: float) -> None:
    profile = document["profile"]
    tops = np.cumsum([0, *profile["thickness"]])
    vs, bed = np.array(profile["vs"]), water_depth(profile)
    depth, mark = np.linspace(bed, bottom, 200)[1:], bed + VS30_DEPTH
    crossed = np.clip(depth[:, None] - tops, 0, [*profile["thickness"], np.inf])
    mean = (depth - bed) / (crossed[:, vs > 0] / vs[vs > 0]).sum(axis=1)
    axes.plot(mean, depth, color=FIT, zorder=4)
    vs30 = document["vs30"]
    if vs30["value"] is not None:
        axes.plot(vs30["value"], mark, "o", color=FIT, zorder=5)
        axes.annotate(
            "Vs30", (vs30["value"], mark), (-6, 7), textcoords="offset points", ha="right"
        )
    if vs30["low"] is not None and vs30["high"] is not None:
        axes.plot([vs30["low"], vs30["high"]], [mark] * 2, "|-", color=FIT, linewidth=1.2)
    _finish(axes, document, bottom, "Time-averaged Vs", 1.1 * max(mean.max(), vs30["high"] or 0))
    axes.set_xlabel("Mean Vs above that depth (m/s)")


def _finish(axes: Axes, document: Document, bottom: float, title: str, fastest: float) -> None:
    reach = document["depth_of_investigation"]
    if reach is not None and reach < bottom:
        label = "Below the reach of the data"
        axes.axhspan(reach, bottom, color=CAUTION, alpha=0.1, linewidth=0, label=label)
        axes.axhline(reach, color=CAUTION, linewidth=0.9)
    if bed := water_depth(document["profile"]):
        axes.axhspan(0, bed, color=WATER, linewidth=0, label="Water")
    # Deep water is cut short, or it would leave no room for the ground.
    top = max(0, bed - (bottom - bed) / 3)
    axes.set(xlim=(0, 1.07 * fastest), ylim=(bottom, top), ylabel="Depth (m)", title=title)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _staircase(profile: Document, bottom: float) -> tuple[np.ndarray, np.ndarray]:
    tops = np.cumsum([0, *profile["thickness"]])
    seen = tops < bottom
    edges = np.append(tops[seen], bottom)
    return np.repeat(np.array(profile["vs"])[seen], 2), np.repeat(edges, 2)[1:-1]


def fit_figure(document: Document) -> Markup:
    """A panel for each curve, except that the modes of one wave share theirs."""
    panels: dict[Any, list[Document]] = {}
    for number, curve in enumerate(document["data"]):
        panel = _appearance(curve).panel
        panels.setdefault(number if panel is None else (curve["kind"], panel), []).append(curve)
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    height = 3.9 if len(panels) == 1 else 3.4 * rows
    figure = new_figure(9, height, layout=None)
    margins = {"top": 1 - 0.3 / height, "bottom": 0.5 / height, "hspace": 0.36, "wspace": 0.22}
    grid = figure.add_gridspec(rows, columns, left=0.075, right=0.98, **margins)
    start = start_label(document) if document["start"]["origin"] == "given" else None
    for place, curves in enumerate(panels.values()):
        cells = grid[place:] if place == len(panels) - 1 else grid[place]
        draw = kind_named(curves[0]["kind"]).draw or functools.partial(_draw_panel, start=start)
        draw(figure.add_subplot(cells), curves)
    return inline_svg(figure)


def convergence_figure(document: Document) -> Markup | None:
    """None for a run that never had a finite cost."""
    cost = np.array(document["convergence"]["cost"], float)
    if not np.any(cost > 0):
        return None
    figure = new_figure(9, 2.2, layout=None)
    axes = figure.subplots(gridspec_kw={"left": 0.075, "right": 0.98, "top": 0.96, "bottom": 0.22})
    axes.plot(np.where(cost > 0, cost, np.nan), "o-" if cost.size < 60 else "-", color=FIT, ms=4)
    is_global = document["convergence"]["solver"] == "global"
    axes.set(xlabel="Round of the search" if is_global else "Step", ylabel="Cost")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    log_axis(axes.yaxis, most_marks=6)
    return inline_svg(figure)


def _appearance(curve: Document) -> Appearance:
    return kind_named(curve["kind"]).appearance(curve["settings"])


def _draw_panel(axes: Axes, curves: list[Document], start: str | None) -> None:
    is_velocity = _appearance(curves[0]).is_velocity
    for number, curve in enumerate(curves):
        name = "Data \N{PLUS-MINUS SIGN} sigma" if len(curves) == 1 else _appearance(curve).legend
        _draw_observed(axes, curve, _MARKERS[number % len(_MARKERS)], name, is_velocity)
    for number, curve in enumerate(curves):
        _draw_predicted(axes, curve, start, labelled=number == 0)
    title = curves[0]["label"] if len(curves) == 1 else curves[0]["label"].rpartition(",")[0]
    title = title if len(title) <= 56 else title[:55] + "\N{HORIZONTAL ELLIPSIS}"
    unit = "Velocity (m/s)" if is_velocity else "Ratio"
    axes.set(title=plot_label(title), xlabel="Frequency (Hz)", ylabel=unit)
    log_axis(axes.xaxis)
    if not is_velocity:
        log_axis(axes.yaxis)
    axes.legend(loc="best")


def _draw_observed(axes: Axes, curve: Document, marker: str, name: str, is_velocity: bool) -> None:
    frequency, value, sigma = (np.array(curve[key]) for key in ("frequency", "observed", "sigma"))
    if curve["sigma_is_relative"]:
        factor = np.exp(np.minimum(sigma, 5))
        low, high = value / factor, value * factor
    else:
        low, high = np.maximum(value - sigma, 0 if is_velocity else value / 10), value + sigma
    if frequency.size > _MOST_POINTS and np.all(np.diff(frequency) > 0) and not is_velocity:
        axes.fill_between(frequency, low, high, color=START, alpha=0.18, linewidth=0)
        axes.plot(frequency, value, color=OBSERVED, linewidth=1.3, label=name, zorder=3)
        return
    if frequency.size <= 4 * _MOST_POINTS:
        axes.vlines(frequency, low, high, color=START, linewidth=0.9)
    size = 4 if frequency.size <= _MOST_POINTS else 2.2
    axes.plot(frequency, value, marker, color=OBSERVED, mfc="white", ms=size, label=name, zorder=3)


def _draw_predicted(axes: Axes, curve: Document, start: str | None, labelled: bool) -> None:
    frequency, predicted = np.array(curve["frequency"]), np.array(curve["predicted"], float)
    scattered = _appearance(curve).scattered or frequency.size == 1
    if start is not None and not scattered:
        by_start = np.array(curve["predicted_by_start"], float)
        axes.plot(frequency, by_start, "--", color=START, lw=1.2, label=start if labelled else None)
    line = "." if scattered else "-"
    axes.plot(
        frequency, predicted, line, color=FIT, zorder=4, label="Best fit" if labelled else None
    )
    if (missing := np.isnan(predicted)).any():
        unfitted = np.array(curve["observed"])[missing]
        axes.plot(frequency[missing], unfitted, "x", color=CAUTION, zorder=5, label="Not predicted")
