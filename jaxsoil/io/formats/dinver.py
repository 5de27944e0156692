"""Dinver's .target files, and the two meanings that its versions give to a deviation."""

import io
import tarfile
from collections.abc import Callable
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from jaxsoil.errors import InputError, Notice, advice
from jaxsoil.io import limits
from jaxsoil.io.curve import Mode, Picks, parse_kind, parse_mode, parse_wave, reciprocal
from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.numerals import parse_numbers
from jaxsoil.io.text import decode

_VERSION_OF_POINT = {"StatPoint": 2, "RealStatisticalPoint": 3}


def variation_from_deviation(
    slowness: np.ndarray, deviation: np.ndarray, version: int | None, where: Callable[[int], str]
) -> np.ndarray:
    """The coefficient of variation c of velocity, from the deviation of a slowness s.

    Version 2 stores s c / (1 - c^2), in s/m. Version 3 stores the factor (1 + c + 1/(1 - c)) / 2.
    Slowness is far below 1 s/m and a factor is never below 1, so the numbers tell them apart.
    """
    stated = (slowness > 0) & (deviation > 0)
    if version is None:
        version = 3 if np.any(deviation[stated] >= 1) else 2
    misfit = stated & (deviation < 1 if version == 3 else deviation > 2 * slowness)
    if misfit.any():
        row = int(np.argmax(misfit))
        meaning = "a factor of 1 or more" if version == 3 else "a slowness in s/m"
        raise InputError(
            f"{where(row)}: the deviation {deviation[row]:g} is not {meaning}, as Dinver {version} "
            "writes it; head the column cov if it is a share of the velocity"
            + advice("dinver_version", ", or set `dinver_version` to 2 or 3")
        )
    if version == 3:
        variation = deviation - np.hypot(deviation - 1, 1)
    else:
        ratio = 2 * deviation * reciprocal(slowness)
        variation = ratio / (1 + np.hypot(ratio, 1))
    return np.where(stated, variation, deviation * (slowness > 0))


def read_target(content: bytes, source: str, version: int | None) -> list[Picks]:
    """The dispersion curves that the target has switched on. Nothing is unpacked to disk."""
    root = _parse_xml(_unpack(content, source), source)
    if root.find("TargetList") is None and root.find("ParamGroundModel") is not None:
        raise InputError(f"{source} is a Dinver parameter file (.param), which is not supported")
    found, left_out = [], []
    for target in root.iterfind("TargetList/*"):
        kind = target.get("type", target.tag)
        if kind != "dispersion":
            if _is_true(target.findtext("selected", "false")):
                left_out.append(f"the {quoted(kind)} target, which is not supported")
            continue
        for curve in target.iterfind("ModalCurve"):
            if _is_true(target.findtext("selected")) and _is_true(curve.findtext("enabled")):
                found.append(_read_curve(curve, source, version))
            else:
                left_out.append(
                    f"the curve {quoted(curve.findtext('name'))}, which is switched off"
                )
    if not found:
        raise InputError(f"{source} holds no dispersion curve that is switched on")
    notices = [Notice("curve-left-out", f"{source}: left out {what}.") for what in left_out[:20]]
    for picks in found:
        picks.notices += notices
    return found


def _unpack(content: bytes, source: str) -> bytes:
    try:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
            for _, member in zip(range(100), archive, strict=False):
                if member.isfile() and member.name.removeprefix("./") == "contents.xml":
                    limits.require_unpacked_size(source, member.size)
                    if (file := archive.extractfile(member)) is not None:
                        return file.read()
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RecursionError, tarfile.TarError):
        pass
    raise InputError(
        f"{source} is not a Dinver .target, or is damaged; unpack any other archive first"
    )


def _parse_xml(content: bytes, source: str) -> Element:
    text = decode(content, source)
    limits.require_at_most(source, text.count("<"), limits.MAX_LINES, "XML tags")
    try:
        return ElementTree.fromstring(text, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{source} declares XML entities, which are not allowed") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{source} is damaged: its XML has {quoted(error, 80)}") from None


def _is_true(text: str | None) -> bool:
    return text is None or text.strip().lower() not in ("false", "0", "n")


def _read_curve(curve: Element, source: str, version: int | None) -> Picks:
    points = [point for point in curve if point.tag in _VERSION_OF_POINT]
    label = (curve.findtext("name") or "").strip()

    def where(row: int) -> str:
        return f"{source}, point {row + 1} of curve {quoted(label)}"

    frequency, slowness, deviation = (
        parse_numbers([point.findtext(tag, "").strip() for point in points], where, ".")
        for tag in ("x", "mean", "stddev")
    )
    valid = np.array([_is_true(point.findtext("valid")) for point in points], dtype=bool)
    version = version or (_VERSION_OF_POINT[points[0].tag] if points else None)
    velocity = reciprocal(slowness)
    sigma = velocity * variation_from_deviation(slowness * valid, deviation, version, where)
    lines = range(1, len(points) + 1)
    picks = Picks(source, frequency, velocity, sigma, lines, label=label, valid=valid, item="point")
    if len({point.findtext("weight") for point in points}) > 1:
        picks.note("weights-ignored", "the weights differ, but only sigma weights a point")
    modes = curve.findall("Mode")
    waves = {mode.findtext("polarization") or mode.findtext("polarisation") for mode in modes}
    kinds = {mode.findtext("slowness", "phase") for mode in modes}
    if len(waves) > 1 or len(kinds) > 1:
        raise InputError(f"{source}: the curve {quoted(label)} is assigned to several wave types")
    if modes:
        picks.kind, picks.wave = parse_kind(kinds.pop(), source), parse_wave(waves.pop(), source)
        orders: set[Mode] = {parse_mode(mode.findtext("index"), source) for mode in modes}
        picks.mode = orders.pop() if len(orders) == 1 else "unknown"
    return picks
