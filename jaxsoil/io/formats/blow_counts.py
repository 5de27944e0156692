"""Vs for the rows of a boring log that give only an N value and a soil."""

import re

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.headings import as_key
from jaxsoil.io.tables.table import Table

N_RELATIONS = ("japan-road", "ohta-goto")

# Ohta and Goto's classes. Plain sand counts as medium, and silt, loam and peat as clay.
_SOILS = {
    "sandy gravel": r"sandy?_(and_)?gravel|砂礫",
    "fine sand": r"fine_sand|細砂",
    "coarse sand": r"coarse_sand|粗砂",
    "medium sand": r"(medium_)?sand|中?砂(質土)?",
    "gravel": r"gravel|礫(質土)?",
    "clay": r"clay|silt|loam|peat|cohesive|粘土|粘性土|シルト|ローム|腐植土",
}
_AGES = {
    "alluvial": r"alluvi(al|um)|holocene|沖積.*",
    "diluvial": r"diluvi(al|um)|pleistocene|洪積.*",
}


def vs_from_blows(
    table: Table, rows: np.ndarray, depth: np.ndarray, relation: str | None
) -> np.ndarray:
    """Vs in the given rows. A log with an age column takes Ohta and Goto's relation by default."""
    from jaxsoil.physics.n_value import JAPAN_ROAD_SOILS, vs_japan_road, vs_ohta_goto

    n = table.measured("n", 999)
    needed = np.isin(np.arange(len(table)), rows)
    table.refuse(needed & ~((n >= 0) & np.isfinite(n)), "n", "needs a count of 0 or more, or a vs")
    soils = _classify(table, "soil", rows, _SOILS)
    relation = relation or ("ohta-goto" if "age" in table else "japan-road")
    if relation == "ohta-goto":
        ages = _classify(table, "age", rows, _AGES) if "age" in table else "alluvial"
        vs = vs_ohta_goto(n[rows], depth, soils, ages)
        method = "Ohta and Goto's relation at mid-depth"
        method += "" if "age" in table else ", taking the soil as alluvial"
    else:
        soils = ["clay" if soil == "clay" else "sand" for soil in soils]
        vs = vs_japan_road(n[rows], soils)
        method = "the Japan Road Association's relation"
        highest = [JAPAN_ROAD_SOILS[soil][1] for soil in soils]
        if (outside := (n[rows] < 1) | (n[rows] > highest)).any():
            lines = table.lines_of(np.isin(np.arange(len(table)), rows[outside]))
            table.note("n-out-of-range", f"N on {lines} was held to the range of the relation")
    classes = ", ".join(soils[:12]) + ", ..." * (len(soils) > 12)
    message = f"Vs on {table.lines_of(needed)} is estimated from N by {method} (as {classes})"
    table.note("vs-from-n", message)
    return vs


def _classify(table: Table, name: str, rows: np.ndarray, classes: dict[str, str]) -> list[str]:
    """The last word names the soil, and those before it qualify it: silty sand is a sand."""
    texts = table.text(name)
    found = []
    for row in rows:
        key = re.sub(
            r"_(with|trace|some)_.*|_(soils?|deposits?|layer)$", "", as_key(texts[row][:200])
        )
        match = (
            kind for kind, words in classes.items() if re.search(rf"({words})(y|ey|ly|層)?$", key)
        )
        if (kind := next(match, None)) is None:
            raise InputError(
                f"{table.where(row, name)}: {quoted(texts[row])} is not one of "
                f"{', '.join(classes)}; write the nearest of these, or give this row a vs"
            )
        found.append(kind)
    return found
