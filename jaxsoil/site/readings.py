"""From a site's curves to problems: one set for each way to read their suspect picks."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsoil.data import Data
from jaxsoil.methods.kind import JUMP, OUTLIER, Flags, Kind, Term
from jaxsoil.methods.registry import KINDS
from jaxsoil.problem import Penalty, Problem
from jaxsoil.site.ground import Ground


class Place(NamedTuple):
    """A term's Data in a problem, its row there if that is stacked, and its points in the row.

    A curve that jumps between modes has a row for each point.
    """

    data: int
    row: Any
    points: np.ndarray

    def pick(self, values: np.ndarray) -> np.ndarray:
        return values[self.points] if self.row is None else values[self.row, self.points]


class Reading(NamedTuple):
    """Each term's flags and place, the candidates for the best fit, and the typical's problem."""

    flags: tuple[Flags, ...]
    places: tuple[Place, ...]
    problems: tuple[Problem, ...]
    soils: tuple[Problem, ...]
    origin: str
    source: str
    # The ln Bayes factor of the curves' shape for these flags, over the reading before.
    evidence: float = 0.0
    # That of its `Ground`.
    layering: int = 0

    @property
    def soil(self) -> Problem | None:
        return self.soils[-1] if self.soils else None

    def about(self, candidate: int) -> "Reading":
        """With just the typical ground's problem that goes with one of its `problems`."""
        return self._replace(soils=self.soils[: candidate + 1][-1:])


def suspects(terms: list[Term], screen: bool) -> Iterator[tuple[tuple[Flags, ...], float]]:
    """For each reading, each term's flags and their evidence. A term keeps its last doubts."""
    by_term = [(KINDS[term.kind] if screen else Kind("", "")).suspects(term) for term in terms]
    for number in range(max(map(len, by_term))):
        flags = tuple(ways[: number + 1][-1].flags for ways in by_term)
        yield flags, sum(ways[number].evidence for ways in by_term if number < len(ways))


def flagged(terms: list[Term], flags: Sequence[Flags]) -> list[Term]:
    """The terms without their outliers, and with the picks that jumped on their own mode."""
    fitted = []
    for term, own in zip(terms, flags, strict=True):
        if (wrong := own == OUTLIER).any():
            data = term.data
            kept = Data(
                data.observable,
                data.observed,
                data.sigma,
                data.misfit,
                mask=~wrong,
                weight=data.weight,
            )
            term = term._replace(data=kept)
        jumped = own == JUMP
        fitted.append(KINDS[term.kind].on_next_mode(term, jumped) if jumped.any() else term)
    return fitted


def reading_of(
    terms: list[Term], flags: tuple[Flags, ...], ground: Ground, penalties: list[Penalty]
) -> Reading:
    data, places = _stacked(terms)
    places = [
        place._replace(row=jumped.astype(int)) if (jumped := own == JUMP).any() else place
        for place, own in zip(places, flags, strict=True)
    ]
    problems = [Problem(one, data, [*penalties, *ground.penalties]) for one in ground.candidates]
    soils = tuple(Problem(one, data, [*penalties, *ground.soil_penalties]) for one in ground.soils)
    origin = ground.origin, ground.source
    return Reading(flags, tuple(places), tuple(problems), soils, *origin, layering=ground.layering)


def _stacked(terms: list[Term]) -> tuple[list[Data], list[Place]]:
    """The data of a problem, and the place of each term among them."""
    groups: dict[Any, list[int]] = {}
    for number, term in enumerate(terms):
        key = KINDS[term.kind].stack_key(term)
        groups.setdefault(number if key is None else (term.kind, key), []).append(number)
    data: list[Data] = []
    places: dict[int, Place] = {}
    for numbers in groups.values():
        group = [terms[number] for number in numbers]
        if len(group) > 1 and (stack := KINDS[group[0].kind].stack(group)):
            rows, columns = stack
            places |= {n: Place(len(data), row, columns[row]) for row, n in enumerate(numbers)}
            data.append(rows)
            continue
        for number, term in zip(numbers, group, strict=True):
            places[number] = Place(len(data), None, np.arange(term.data.frequency.size))
            data.append(term.data)
    return data, [places[number] for number in range(len(terms))]
