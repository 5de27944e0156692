"""The panels of data that come with images: measured, modelled, and the share explained."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from jaxsoil.documents import Document
from jaxsoil.report.page import FIT, log_axis
from jaxsoil.report.units import Units


def draw_images(figure: Figure, place: SubplotSpec, curve: Document, units: Units) -> None:
    frequency, image = np.array(curve["frequency"]), curve["image"]
    grid = place.subgridspec(1, 3, width_ratios=(5, 5, 3.4), wspace=0.2)
    panels = [figure.add_subplot(grid[n]) for n in range(3)]
    velocity = units.scale * np.array(image["velocity"])
    for axes, name in zip(panels, ("measured", "modelled"), strict=False):
        power = np.array(image[name]).T
        axes.pcolormesh(frequency, velocity, power, vmin=0, vmax=1, rasterized=True)
        axes.set_title(f"{name.capitalize()} image")
        axes.grid(False)
    panels[0].set_ylabel(f"Phase velocity ({units.velocity})")
    panels[2].plot(frequency, 100 * np.array(curve["predicted"], float), color=FIT)
    share = "" if curve["explained"] is None else f": {curve['explained']:.0%}"
    panels[2].set(ylim=(0, 102), title=f"Explained{share}")
    for axes in panels:
        axes.set(xlabel="Frequency (Hz)", xlim=frequency[[0, -1]])
        log_axis(axes.xaxis, most_marks=5)
