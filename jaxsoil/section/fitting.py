"""The grounds of a whole line: a search over layerings and starts, and members about its fits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from jaxsoil.section.intervals import vs_at
from jaxsoil.section.lateral import Chain, surprise_at, tuned
from jaxsoil.section.layerings import WATER_TABLE, Fields, fields_of, split, values_of
from jaxsoil.section.sites import Linearised, Sites

# The most steps between two tunings of the chain, and of a member.
ROUND_STEPS, MEMBER_STEPS = 10, 14
# A descent ends when a step would gain less than this for each site, in units of cost.
TOLERANCE = 0.003
FIRST_DAMPING = 3.0
# Every start gets the first number of rounds, and the best few of them the second as well.
FIRST_ROUNDS, FINAL_ROUNDS, FINALISTS = 3, 4, 3
# So many sites lend their own ground to the whole line, as a start.
LENDERS = 3
# The search ends when so many layerings in a row have made the data no likelier.
PATIENCE = 2
# Laplace's likelihood is rough, so fits share the members by this root of it.
TEMPERING = 5.0
# A fit with this much of the greatest share may be the answer.
RIVAL = 0.4
# Two fits whose scores differ by less than this, as an RMS, are the same.
SAME = 0.15


class Fit(NamedTuple):
    """A line's grounds in one layering. `surprise` is -2 ln of the marginal likelihood."""

    sites: Sites
    found: Linearised
    chain: Chain
    surprise: float

    @property
    def grounds(self) -> list[Fields]:
        pairs = zip(self.sites.problems, self.found.values, strict=True)
        return [fields_of(problem.parameters, values) for problem, values in pairs]


def search(
    layerings: Iterable[Sites],
    gaps: np.ndarray,
    alone: list[Fields],
    progress: Callable[[Sites], None] = lambda sites: None,
) -> list[Fit]:
    """The distinct fits that were found, from the likeliest.

    Parameters
    ----------
    layerings : iterable of Sites
        The line in each layering, from the simplest. Not all may be taken.
    gaps : array
        The distances between neighbours.
    alone : list of dict
        Each site's ground when it is fitted by itself.
    progress : callable
        It is called as each layering begins.
    """
    fits: list[Fit] = []
    last, idle = None, 0
    for sites in layerings:
        progress(sites)
        usual = Chain.usual(gaps, sites.size)
        starts = [(usual, grounds) for grounds in _fresh_starts(alone)]
        own = _race(sites, starts + (list(_splits(last, sites)) if last else []))
        if not own:
            continue
        own = sorted(own + _race(sites, _other_waters(own[0])), key=lambda fit: fit.surprise)
        last, idle = own[0], 0 if not fits or own[0].surprise < fits[0].surprise else idle + 1
        fits = sorted(fits + _distinct(own), key=lambda fit: fit.surprise)
        if idle == PATIENCE:
            break
    return fits


def typical(fits: Sequence[Fit], depth: float) -> Fit:
    """Of the fits that are about as likely as any, the nearest to all of them above `depth` in m.

    Which of those is the very likeliest is a matter of the noise.
    """
    shares, depths = _shares(fits), np.linspace(0, depth, 100)
    logs = np.log1p([vs_at(fit.found, depths) for fit in fits])
    distances = np.mean((logs - np.tensordot(shares, logs, 1)) ** 2, axis=(1, 2))
    return fits[int(np.argmin(np.where(shares >= RIVAL * shares.max(), distances, np.inf)))]


def _shares(fits: Sequence[Fit]) -> np.ndarray:
    return softmax([-fit.surprise / 2 / TEMPERING for fit in fits])


def members(fits: Sequence[Fit], count: int, seed: int) -> Iterator[Linearised]:
    """Lines fitted again with the errors and the prior's centre drawn afresh.

    The fits share them by their likelihood, so they span layerings and distant minima too.
    """
    random = np.random.default_rng(seed)
    for number in np.searchsorted(np.cumsum(_shares(fits)), (np.arange(count) + 0.5) / count):
        sites, found, chain, _ = fits[number]
        noise, centre = sites.noise(random), chain.draw(random)
        yield descend(
            sites, chain, sites.at(found.scores, noise, found), MEMBER_STEPS, noise, centre
        )


def descend(
    sites: Sites,
    chain: Chain,
    start: Linearised,
    steps: int,
    noise: Sequence[np.ndarray] | None = None,
    centre: np.ndarray | float = 0.0,
) -> Linearised:
    """Marquardt's descent for the whole line, under a prior about `centre`.

    Each site has its own damping, which follows how well its own linearisation held. With one for
    all, the most awkward site would set the pace, and a long line would need more steps.
    """
    here, damping = start, np.full(len(sites), FIRST_DAMPING)
    cost = here.quadratic.cost.sum() + chain.cost(here.scores - centre)
    for _ in range(steps):
        own, slope, curvature = here.quadratic
        step = chain.step(here.scores - centre, here.quadratic, damping).x
        foreseen = own + np.sum(step * (2 * slope + np.einsum("sij,sj->si", curvature, step)), 1)
        prior = chain.cost(here.scores + step - centre)
        hoped = (cost - foreseen.sum() - prior) / len(sites)
        if not hoped > TOLERANCE * (np.median(damping) < FIRST_DAMPING):
            break
        there = sites.at(here.scores + step, noise, here)
        excess = (there.quadratic.cost - foreseen) / (np.abs(own - foreseen) + hoped)
        damping *= np.select([excess < 0.25, excess < 0.75], [1 / 3, 1], 4)
        if (reached := there.quadratic.cost.sum() + prior) < cost:
            here, cost = there, reached
        else:
            damping = np.maximum(2 * damping, 0.05)
    return here


def at_grounds(sites: Sites, grounds: Sequence[Fields]) -> Linearised:
    """The sites at about these grounds, which may have other layers."""
    pairs = zip(sites.problems, grounds, strict=True)
    values = np.array([values_of(problem.parameters, ground) for problem, ground in pairs])
    return sites.at(sites.scores_of(values))


def _race(sites: Sites, starts: Iterable[tuple[Chain, list[Fields]]]) -> list[Fit]:
    """The best few fits from these starts, from the likeliest."""
    fits = []
    for chain, grounds in starts:
        if np.isfinite((start := at_grounds(sites, grounds)).quadratic.cost).all():
            found = descend(sites, chain, start, ROUND_STEPS)
            fits.append(_refined(Fit(sites, found, chain, np.inf), FIRST_ROUNDS))
    finalists = _distinct(sorted(fits, key=lambda fit: fit.surprise))[:FINALISTS]
    return sorted((_refined(fit, FINAL_ROUNDS) for fit in finalists), key=lambda fit: fit.surprise)


def _refined(fit: Fit, rounds: int) -> Fit:
    """Tunes the chain and fits the grounds in turn."""
    sites, found, chain, _ = fit
    for _ in range(rounds):
        chain = tuned(chain, found.scores, found.quadratic)
        found = descend(sites, chain, found, ROUND_STEPS)
    return Fit(sites, found, chain, surprise_at(chain, found.scores, found.quadratic))


def _distinct(fits: Sequence[Fit]) -> list[Fit]:
    kept: list[Fit] = []
    for fit in fits:
        if all(np.mean((fit.found.scores - one.found.scores) ** 2) > SAME**2 for one in kept):
            kept.append(fit)
    return kept


def _fresh_starts(alone: list[Fields]) -> Iterator[list[Fields]]:
    """Each site's own ground, and a few of those under the whole line."""
    yield alone
    for number in np.unique(((np.arange(LENDERS) + 0.5) * len(alone) / LENDERS).astype(int)):
        yield [alone[number]] * len(alone)


def _splits(simpler: Fit, sites: Sites) -> Iterator[tuple[Chain, list[Fields]]]:
    """A simpler fit with each of its materials cut in two. Its faults stay where they are."""
    chain, grounds = simpler.chain, simpler.grounds
    eased = Chain.usual(chain.gaps, sites.size)._replace(stretches=chain.stretches)
    for material in range(grounds[0]["vs"].size):
        yield eased, [split(ground, material) for ground in grounds]


def _other_waters(fit: Fit) -> Iterator[tuple[Chain, list[Fields]]]:
    """A fit with its water table moved to each interface and below them all.

    Wet ground passes for faster dry ground, and no descent gets from the one to the other.
    """
    grounds = fit.grounds
    if WATER_TABLE in grounds[0]:
        depths = np.median([np.cumsum(ground["thickness"]) for ground in grounds], axis=0)
        for depth in (*0.85 * depths[:3], 4 * depths.max(initial=10)):
            yield fit.chain, [ground | {WATER_TABLE: depth} for ground in grounds]
