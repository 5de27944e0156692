"""The report's panel for gathers: the measured and the modelled image, and the share explained."""

from typing import Any

import numpy as np

from jaxsoil.report.page import FIT, log_axis


def draw_images(axes: Any, curve: dict[str, Any]) -> None:
    """Three panels take the place of `axes`."""
    figure, grid = axes.figure, axes.get_subplotspec().subgridspec(1, 3, width_ratios=(5, 5, 3))
    axes.remove()
    frequency, image = np.array(curve["frequency"]), curve["image"]
    panels = [figure.add_subplot(cell) for cell in grid]
    for panel, name in zip(panels, ("measured", "modelled"), strict=False):
        power = np.array(image[name]).T
        look = {"shading": "gouraud", "vmin": 0, "vmax": 1, "cmap": "viridis", "rasterized": True}
        panel.pcolormesh(frequency, image["velocity"], power, **look)
        panel.set_title(f"{name.capitalize()} image")
        panel.grid(False)
    panels[0].set_ylabel("Phase velocity (m/s)")
    panels[2].plot(frequency, 100 * np.array(curve["predicted"], float), color=FIT)
    share = "" if curve["explained"] is None else f": {curve['explained']:.0%}"
    panels[2].set(ylim=(0, 102), title=f"Power explained{share}")
    for panel in panels:
        panel.set(xlabel="Frequency (Hz)", xlim=frequency[[0, -1]])
        log_axis(panel.xaxis)
