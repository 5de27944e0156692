"""A profile's own fields as the unknowns, layer by layer, for one site or for several."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxsoil.checks import as_numbers, is_traced, require_non_negative
from jaxsoil.errors import InputError, require_choice
from jaxsoil.fields import FIELDS, NAMES
from jaxsoil.given_q import pass_on_mark, stated
from jaxsoil.observable import Limits
from jaxsoil.parameters.bounds import Layout, below_fixed_vp, default_prior, in_order, read_unknowns
from jaxsoil.parameters.vector import Parametrisation, Unknowns, Vector, in_a_row, with_added
from jaxsoil.profile import Profile


class Parameters(Parametrisation):
    """Which numbers of a profile an inversion may change, and within which bounds.

    A field is set free by `(min, max)` for all layers, by a `Free`, or by a list with one of those
    or None (fixed) for each material. A field that is not named stays fixed. Water on top
    stays as it is, unless a list gives it bounds of its own.

    The unknowns have two forms, both in the order of `names`. Their *values* are in SI units. The
    *solver's vector* `x` holds their natural logarithms, except for poisson and q_exponent, which
    it holds as they are. With `increasing`, an entry of `x` says where Vs lies between that of the
    layer above and its upper bound, so always convert with `to_values` and `to_vector`.

    Parameters
    ----------
    profile : Profile, or sequence of Profile or of Parameters
        The start, which is also the prior's centre and supplies all that is fixed. For a survey
        give a batch or a list; `to_profile` then gives a batch or a tuple. Parameters in a list
        keep their own settings.
    vs : tuple, Free or list, optional
        The bounds of the S-wave velocity in m/s. A fixed Vp caps them at Vp / 1.16.
    thickness : tuple, Free or list, optional
        The bounds of the thickness in m. A list has no entry for the half-space.
    vp : tuple, Free or list, optional
        The bounds of the P-wave velocity in m/s. It is kept at 1.16 Vs or more.
    poisson : tuple, Free or list, optional
        The bounds of the Poisson ratio. Free this or `vp`, not both.
    density : tuple, Free or list, optional
        The bounds of the density in kg/m^3.
    q : tuple, Free or list, optional
        The bounds of the quality factor at 1 Hz.
    q_exponent : tuple, Free or list, optional
        The bounds of the exponent in Q(f) = q * f**q_exponent.
    increasing : bool or sequence of bool, default False
        Whether to keep Vs from falling with depth: everywhere, or by a flag for each interface.
    prior : bool, float or dict, optional
        A normal prior about the start; by default there is none. Its standard deviation is of the
        natural logarithm, except for poisson and q_exponent. True gives 0.3 for vs and vp, 0.2 for
        thickness, 0.1 for density and poisson, 1 for q and 0.5 for q_exponent. A number replaces
        those that are of a logarithm. A dict gives a prior to the fields that it names alone.
    scale : {"log", "linear"}, default "log"
        With "linear" the solver's vector is in SI units, not logarithms.
    water_table : float, optional
        Its depth in m. The profiles gain an interface there, and below it Vp is at least 1500 m/s.

    Examples
    --------
    >>> ground = js.Profile([10, 20], [150, 300, 700])
    >>> free = js.Parameters(ground, vs=[(80, 250), (150, 600), None], thickness=js.Free(factor=2))
    >>> free.names
    ['vs[0]', 'vs[1]', 'thickness[0]', 'thickness[1]']
    >>> free.to_values(free.lower).round().tolist()
    [80.0, 150.0, 5.0, 10.0]
    """

    layout: Layout | tuple[Layout, ...]

    def __init__(
        self,
        profile: "Profile | Sequence[Profile | Parameters]",
        *,
        vs: Any = None,
        thickness: Any = None,
        vp: Any = None,
        poisson: Any = None,
        density: Any = None,
        q: Any = None,
        q_exponent: Any = None,
        increasing: bool | Sequence[bool] = False,
        prior: bool | float | Mapping[str, float] | None = None,
        scale: str = "log",
        water_table: float | None = None,
    ) -> None:
        if is_traced(profile):
            raise InputError("build Parameters outside jit, and pass them in")
        self.added = ()
        require_choice("scale", scale, ("log", "linear"))
        settings: dict[str, Any] = dict(
            zip(FIELDS, (vs, thickness, vp, poisson, density, q, q_exponent), strict=True)
        )

        def read(site: "Profile | Parameters") -> tuple[Unknowns, Layout, int]:
            if isinstance(site, Parameters) and isinstance(site.layout, Layout):
                return with_added(site).unknowns, site.layout, site.ordered_count
            if not isinstance(site, Profile) or site.batch_shape:
                raise InputError(f"Parameters takes a Profile or a list of them, not {site!r:.60}")
            return _read_site(site, settings, increasing, prior, scale == "log", water_table)

        if isinstance(profile, Sequence):
            self.unknowns, self.layout, self.ordered_count = _joined([read(p) for p in profile])
        elif isinstance(profile, Profile) and len(profile.batch_shape) == 1:
            rows = range(profile.batch_shape[0])
            sites = [read(jax.tree.map(lambda f, i=i: np.asarray(f)[i], profile)) for i in rows]
            self.unknowns, layouts, self.ordered_count = _joined(sites)
            self.layout = stacked = jax.tree.map(lambda *fields: np.stack(fields), *layouts)
            pass_on_mark(profile.q, stacked.start["q"])
        else:
            self.unknowns, self.layout, self.ordered_count = read(profile)

    def _own_names(self) -> list[str]:
        fields, layers, sites = (np.asarray(c)[: self._own_size] for c in self.unknowns[:3])
        return [
            (f"site[{site}]." if self.is_survey else "")
            + (NAMES[field] if layer < 0 else f"{NAMES[field]}[{layer}]")
            for field, layer, site in zip(fields, layers, sites, strict=True)
        ]

    def profile_of(self, values: Vector) -> Any:
        if isinstance(self.layout, tuple):
            return tuple(layout(values) for layout in self.layout)
        if self.is_survey:
            return jax.vmap(lambda layout: layout(values))(self.layout)
        return self.layout(values)

    @property
    def is_survey(self) -> bool:
        """Whether the unknowns belong to a batch or a list of profiles."""
        return isinstance(self.layout, tuple) or self.layout.start["vs"].ndim > 1

    def start_profile(self) -> Any:
        """The profile or profiles that were given, before any water table is applied."""
        if isinstance(self.layout, tuple):
            return tuple(Profile(**stated(layout.start)) for layout in self.layout)
        return Profile(**stated(self.layout.start))

    def _pass_on_q(self, fitted: Any) -> None:
        if isinstance(self.layout, tuple):
            for layout, profile in zip(self.layout, fitted, strict=True):
                pass_on_mark(layout.start["q"], profile.q)
        else:
            pass_on_mark(self.layout.start["q"], fitted.q)

    def limits(self) -> Limits:
        """Each field's least and greatest value by layer, in SI units.

        The result's `lower` and `upper` are dicts of arrays by field. A fixed value is its own
        limit, and a survey's sites follow each other.
        """
        layouts = self.layout if isinstance(self.layout, tuple) else (self.layout,)

        def extreme(bound: np.ndarray) -> dict[str, np.ndarray]:
            sites = [layout.fill(np.asarray(bound), np) for layout in layouts]
            common = set.intersection(*(set(site) for site in sites))
            return {name: np.concatenate([s[name].ravel() for s in sites]) for name in common}

        return Limits(extreme(self.unknowns.lower), extreme(self.unknowns.upper))


def _read_site(
    profile: Profile,
    settings: dict[str, Any],
    increasing: bool | Sequence[bool],
    prior: bool | float | Mapping[str, float] | None,
    log: bool,
    water_table: float | None,
) -> tuple[Unknowns, Layout, int]:
    if settings["vp"] is not None and settings["poisson"] is not None:
        raise InputError("free vp or poisson, not both: each follows from the other")
    if water_table is not None:
        require_non_negative("water_table", water_table)
    start = {name: np.asarray(values) for name, values in profile.fields().items()}
    pass_on_mark(profile.q, start["q"])
    water = int(np.sum(start["vs"] == 0))
    if water and (settings["poisson"] is not None or water_table is not None):
        raise InputError(
            "the ground under water is saturated, and goes by its vp: give or free that, "
            "and leave out poisson and water_table"
        )
    for free, other in (("vp", "poisson"), ("poisson", "vp")):
        if settings[free] is not None and other in start:
            del start[other]
            start[free] = np.asarray(getattr(profile, free))
    by_field = {
        name: read_unknowns(name, setting, start[name], default_prior(name, prior), water)
        for name, setting in settings.items()
        if setting is not None
    }
    velocities = by_field.pop("vs", [])
    if "vp" in start and not by_field.get("vp"):
        velocities = below_fixed_vp(velocities, start["vp"])
    interfaces = profile.materials - 1
    if np.shape(increasing) not in ((), (interfaces,)):
        raise InputError(f"increasing must be True, False, or {interfaces} flags: one an interface")
    ordered = np.broadcast_to(np.asarray(increasing, bool), interfaces)
    velocities, follows = in_order(velocities, start["vs"], ordered)
    rows = velocities + [unknown for unknowns in by_field.values() for unknown in unknowns]
    signed = np.array([FIELDS[row.field].signed for row in rows], bool)
    numbers = {
        name: as_numbers(name, [getattr(row, name) for row in rows]).astype(start["vs"].dtype)
        for name in ("start", "lower", "upper", "prior")
    }
    unknowns = Unknowns(
        field=np.array([NAMES.index(row.field) for row in rows], int),
        layer=np.array([row.layers[0] if len(row.layers) == 1 else -1 for row in rows], int),
        site=np.zeros(len(rows), int),
        signed=signed,
        log=~signed & log,
        follows=np.array(follows + [False] * (len(rows) - len(follows)), bool),
        **numbers,
    )
    return unknowns, Layout(start, rows, water_table), 0 if increasing is False else len(follows)


def _joined(
    sites: list[tuple[Unknowns, Layout, int]],
) -> tuple[Unknowns, tuple[Layout, ...], int]:
    if not sites:
        raise InputError("Parameters was given no profiles")
    tables, layouts, offset, ordered_count = [], [], 0, 0
    for number, (unknowns, layout, ordered) in enumerate(sites):
        tables.append(unknowns._replace(site=unknowns.site + number))
        layouts.append(layout.shifted(offset))
        ordered_count = offset + ordered if ordered else ordered_count
        offset += unknowns.start.size
    return in_a_row(tables), tuple(layouts), ordered_count
