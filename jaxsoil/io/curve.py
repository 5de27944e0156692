"""A curve, and how the points that a file holds become one. Every curve format ends here."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from jaxsoil.errors import InputError, Notice, advice
from jaxsoil.fields import FASTEST, SLOWEST
from jaxsoil.io import limits
from jaxsoil.io.escaping import quoted
from jaxsoil.io.formats.curve_titles import said_by
from jaxsoil.io.tables.headings import as_key
from jaxsoil.io.tables.numerals import whole_number
from jaxsoil.io.tables.table import name_lines
from jaxsoil.plausible import told_of_curve, warn_caller

VELOCITY_KINDS = ("phase-velocity", "group-velocity", "load-phase-velocity")
RATIO_KINDS = ("spectral-ratio", "amplification", "ellipticity", "hv")
WAVES = ("rayleigh", "love")

Mode = int | Literal["unknown"]

_KIND_SPELLINGS = {
    "phase-velocity": "phase c",
    "group-velocity": "group u",
    "spectral-ratio": "ratio",
    "hv": "h_v hvsr",
}
# What a caller may take a file's own kind for.
_STANDS_FOR = {("hv", "ellipticity"), ("phase-velocity", "load-phase-velocity")}


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """A dispersion curve or a spectral ratio: values against frequency.

    The arguments become attributes of the same names. The arrays are read-only copies, and
    `len(curve)` is the number of points.

    Attributes
    ----------
    frequency : array of shape (points,)
        In Hz.
    value : array of shape (points,)
        Velocities in m/s, or ratios without a unit.
    sigma : array of shape (points,), or None
        One standard deviation: in m/s for a velocity, and of the natural logarithm for a ratio.
    kind : str or None
        A velocity is "phase-velocity", "group-velocity" or "load-phase-velocity". A ratio is
        "spectral-ratio", "amplification", "ellipticity" or "hv", or None if it does not say which.
    wave : {"rayleigh", "love"} or None
        The type of surface wave, where that has a meaning.
    mode : int or None
        The mode's order, with 0 for the fundamental. None where it is unknown or has no meaning.
    model : str or None
        The ID of the ground model for which the curve was computed.
    label : str
        The curve's name in its file, such as a station or a column's heading.
    metadata : mapping of str to str
        The file's `# key = value` comments.
    notices : tuple of Notice
        All that reading assumed or left out, each with a `code` and a `message`.

    Examples
    --------
    >>> curve = js.io.Curve([5, 10, 20], [310, 220, 150], kind="phase-velocity", wave="rayleigh")
    >>> len(curve), curve.is_velocity
    (3, True)
    """

    frequency: np.ndarray
    value: np.ndarray
    sigma: np.ndarray | None = None
    kind: str | None = None
    wave: str | None = None
    mode: int | None = None
    model: str | None = None
    label: str = ""
    metadata: Mapping[str, str] = dataclasses.field(default_factory=dict)
    notices: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        for name in ("frequency", "value", "sigma"):
            if (given := getattr(self, name)) is not None:
                values = np.array(given, dtype=float)
                if values.shape != (np.size(self.frequency),):
                    raise InputError(f"{name} must be a list with one number for each frequency")
                values.flags.writeable = False
                object.__setattr__(self, name, values)
        for name, choices in (("kind", VELOCITY_KINDS + RATIO_KINDS), ("wave", WAVES)):
            if (choice := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {choice!r}")
        if self.is_velocity:
            warn_caller(told_of_curve("value", self.value))

    def __len__(self) -> int:
        return len(self.frequency)

    @property
    def is_velocity(self) -> bool:
        """True if `value` holds velocities in m/s, and False if it holds ratios."""
        return self.kind in VELOCITY_KINDS

    def numbers(self, key: str) -> tuple[float, ...] | None:
        """The numbers in one of the file's comments, such as `# depths = 0, 118`.

        Parameters
        ----------
        key : str
            The comment's key in `metadata`, such as "depths".

        Returns
        -------
        tuple of float, or None
            The numbers as they are written, with no change of unit. None if the comment is absent,
            is empty or says "none".
        """
        text = self.metadata.get(key, "").strip('()[]" ')
        if text.lower() in ("", "none"):
            return None
        try:
            return tuple(float(word) for word in re.split(r"[,;\s]+", text))
        except ValueError:
            raise InputError(f"the comment '# {key}' needs numbers, not {quoted(text)}") from None


@dataclasses.dataclass
class Picks:
    """One curve in SI units, unchecked. None stands for what the file does not say."""

    source: str
    frequency: np.ndarray
    value: np.ndarray
    sigma: np.ndarray | None
    lines: Sequence[int]
    is_velocity: bool = True
    kind: str | None = None
    wave: str | None = None
    mode: Mode | None = None
    model: str | None = None
    label: str = ""
    valid: np.ndarray | None = None
    metadata: dict[str, str] = dataclasses.field(default_factory=dict)
    notices: list[Notice] = dataclasses.field(default_factory=list)
    item: str = "line"

    def note(self, code: str, message: str) -> None:
        self.notices = [*self.notices, Notice(code, f"{self.source}: {message}.")]

    def refuse(self, bad: np.ndarray, values: np.ndarray, rule: str) -> None:
        if bad.any():
            row = int(np.argmax(bad))
            found = "a blank or nan" if np.isnan(values[row]) else f"{values[row]:g}"
            raise InputError(f"{self.source}, {self.item} {self.lines[row]}: {rule}, not {found}")

    def places(self, rows: np.ndarray) -> str:
        return name_lines([self.lines[row] for row in np.flatnonzero(rows).tolist()], self.item)

    def matches(
        self, kind: str | None, wave: str | None, mode: Mode | None, model: str | None
    ) -> bool:
        pairs = ((self.wave, wave), (self.mode, mode), (self.model, model))
        same = all(None in (own, wanted) or own == wanted for own, wanted in pairs)
        if kind is None:
            return same
        fits = self.kind in (None, kind) or (self.kind, kind) in _STANDS_FOR
        return same and fits and self.is_velocity == (kind in VELOCITY_KINDS)

    def describe(self) -> str:
        kind = self.kind or ("velocity" if self.is_velocity else "ratio")
        mode = None if self.mode is None else f"mode {self.mode}"
        model = None if self.model is None else f"of model {quoted(self.model)}"
        return " ".join(filter(None, (self.wave, kind, mode, model)))


def parse_kind(text: object, where: str) -> str:
    for kind in VELOCITY_KINDS + RATIO_KINDS:
        if as_key(str(text)) in (as_key(kind), *_KIND_SPELLINGS.get(kind, "").split()):
            return kind
    choices = ", ".join(VELOCITY_KINDS + RATIO_KINDS)
    raise InputError(f"{where}: kind must be one of {choices}, not {quoted(text)}")


def parse_wave(text: object, where: str) -> str:
    for wave in WAVES:
        if as_key(str(text)) in (wave, wave[0], f"{wave}_wave"):
            return wave
    raise InputError(f"{where}: wave must be rayleigh or love, not {quoted(text)}")


def parse_mode(text: object, where: str) -> Mode:
    word = whole_number(str(text).strip().lower())
    if word in ("unknown", "?"):
        return "unknown"
    if found := re.fullmatch(r"(?:mode ?|m)?([0-9]{1,3})(?:[.,]0*)?", word):
        return int(found[1])
    said = said_by(word)
    if said.plain and not said.hinted and said.named.keys() == {"mode"}:
        first, *others = said.named["mode"]
        if not others:
            return first
    raise InputError(f"{where}: mode must be 0, 1, 2... or unknown, not {quoted(text)}")


def reciprocal(values: np.ndarray) -> np.ndarray:
    """Keeps zero, which marks a missing pick."""
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)


def finish(picks: Picks, kind: str | None, wave: str | None, mode: Mode | None) -> Curve | None:
    """The checked and sorted curve, or None if no point is left. The arguments fill in gaps."""
    limits.require_at_most(picks.source, len(picks.value), limits.MAX_POINTS, "points in a curve")
    kept = _usable_points(picks)
    if not kept.any():
        return None
    frequency, value = picks.frequency, picks.value
    picks.refuse(kept & ~_positive(frequency), frequency, "frequency must be positive")
    picks.refuse(kept & ~_positive(value), value, "the value must be positive and finite")
    sigma = _complete_sigma(picks, kept)
    if picks.is_velocity and (odd := kept & ((value < SLOWEST) | (value > FASTEST))).any():
        message = f"velocities that no ground has ({picks.places(odd)}); check them and their unit"
        picks.note("implausible-value", message)
    order = np.flatnonzero(kept)[np.lexsort((value[kept], frequency[kept]))]
    kind, wave, mode = _identify(picks, kind, wave, mode)
    if mode != "unknown" and (repeats := np.sum(np.diff(frequency[order]) == 0)):
        message = f"{repeats} frequencies repeat; all their points were taken as one curve"
        picks.note("repeated-frequency", message)
    return Curve(
        frequency[order],
        value[order],
        None if sigma is None else sigma[order],
        kind,
        wave,
        None if mode == "unknown" else mode,
        picks.model,
        picks.label,
        picks.metadata,
        tuple(picks.notices),
    )


def _positive(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values > 0)


def _usable_points(picks: Picks) -> np.ndarray:
    kept = np.ones(len(picks.value), dtype=bool)
    name = f" of {quoted(picks.label)}" if picks.label else ""
    reasons = [
        ("no-pick", "with 0 or a blank for no pick", np.isnan(picks.value) | (picks.value == 0)),
        ("invalid-points", "marked invalid", ~kept if picks.valid is None else ~picks.valid),
        ("masked-points", "in the bands that the file marks as masked", _masked(picks)),
        ("zero-frequency", "at 0 Hz", (picks.frequency == 0) & (not picks.is_velocity)),
    ]
    for code, reason, unusable in reasons:
        if (rows := kept & unusable).any():
            count = f"{rows.sum()} of {len(rows)} points{name}"
            picks.note(code, f"left out {count} {reason} ({picks.places(rows)})")
            kept &= ~rows
    return kept


def _masked(picks: Picks) -> np.ndarray:
    """The points inside the bands of a comment such as `# masked = 0.2-0.43, 21.7-25`."""
    masked = np.zeros(len(picks.frequency), dtype=bool)
    text = picks.metadata.get("masked", "none")
    bands = [] if text.lower() in ("", "none") else re.split(r"[,;\t]", text)
    limits.require_at_most(picks.source, len(bands), limits.MAX_COLUMNS, "masked bands")
    for band in bands:
        found = re.fullmatch(r"\s*([0-9]+(?:\.[0-9]*)?) ?- ?([0-9]+(?:\.[0-9]*)?)\s*", band)
        if not found:
            raise InputError(
                f"{picks.source}: the comment '# masked' needs bands like 0.2-0.5, "
                f"not {quoted(band)}"
            )
        masked |= (picks.frequency >= float(found[1])) & (picks.frequency <= float(found[2]))
    return masked


def _complete_sigma(picks: Picks, kept: np.ndarray) -> np.ndarray | None:
    sigma = picks.sigma
    if sigma is None:
        return None
    picks.refuse(kept & ((sigma < 0) | np.isinf(sigma)), sigma, "sigma must be positive and finite")
    known = kept & (sigma > 0)
    if not known.any():
        return None
    if (missing := kept & ~known).any():
        scale = picks.value if picks.is_velocity else np.ones_like(sigma)
        typical = np.median(sigma[known] / scale[known])
        sigma = np.where(known, sigma, typical * scale)
        message = f"sigma is 0 or blank ({picks.places(missing)}); the median, {typical:.1%},"
        picks.note("sigma-filled", f"{message} stands in")
    return sigma


def _identify(
    picks: Picks, kind: str | None, wave: str | None, mode: Mode | None
) -> tuple[str | None, str | None, Mode | None]:
    """The curve's kind, wave and mode: from the file, else from the caller, else assumed."""
    if (picks.kind, kind) == ("hv", "ellipticity"):
        picks.note("hv-as-ellipticity", "H/V is taken as the ellipticity of Rayleigh waves")
    kind, wave = kind or picks.kind, picks.wave or wave
    mode = mode if picks.mode is None else picks.mode
    if kind == "ellipticity":
        return kind, "rayleigh", mode or 0
    if not picks.is_velocity or kind == "load-phase-velocity":
        return kind, None, None
    assumed = {
        "`kind`": None if kind else "phase velocity",
        "`wave`": None if wave else "Rayleigh waves",
        "`mode`": None if mode is not None else "the fundamental mode",
    }
    if options := [option for option, choice in assumed.items() if choice]:
        choices = ", ".join(filter(None, assumed.values()))
        message = f"the file does not say, so this was assumed: {choices}"
        change = advice("wave", f" (set {', '.join(options)} to change that)")
        picks.note("curve-assumed", message + change)
    return kind or "phase-velocity", wave or "rayleigh", mode or 0
