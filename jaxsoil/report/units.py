"""The units in which a result is shown. What is stored is always SI."""

from typing import NamedTuple

from jaxsoil.io.tables.headings import FACTORS


class Units(NamedTuple):
    """The names of three units, as the readers of tables know them."""

    length: str
    velocity: str
    density: str

    @property
    def scale(self) -> float:
        """What a length in m, or a velocity in m/s, is multiplied by."""
        return 1 / FACTORS["length"][self.length]

    def of(self, si: str) -> tuple[str, float]:
        """The unit that is shown for an SI one, and what its values are multiplied by."""
        for dimension, unit in zip(self._fields, self, strict=True):
            if si.replace("³", "3") == getattr(SI, dimension):
                return unit.replace("3", "³"), 1 / FACTORS[dimension][unit]
        return si, 1.0

    def column(self, heading: str) -> tuple[str, float]:
        """The same for a CSV heading that ends in its unit, such as "vs_m_s"."""
        for si, unit in zip(SI, self, strict=True):
            if heading.endswith(ending := "_" + si.replace("/", "_")):
                return f"{heading.removesuffix(ending)}_{unit.replace('/', '_')}", self.of(si)[1]
        return heading, 1.0


SI = Units("m", "m/s", "kg/m3")
FEET = Units("ft", "ft/s", "lb/ft3")


def units_for(feet: bool) -> Units:
    return FEET if feet else SI
