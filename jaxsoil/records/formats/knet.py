"""The ASCII files of K-NET and KiK-net."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io.text import read_text
from jaxsoil.records.channel import Channel, truncation
from jaxsoil.records.formats import seismic

_HEADER_LINES = 17
_SCALE = re.compile(r"^Scale Factor\s+([\d.]+)\s*\(gal\)\s*/\s*([\d.]+)", re.MULTILINE)


def is_knet(text: str) -> bool:
    return text.startswith("Origin Time")


def read_knet(path: Path) -> list[Channel]:
    """obspy turns the header's Japan time, less 15 s, into UTC."""
    seismic.require_obspy()
    text = read_text(path).lstrip()
    *header, body = text.split("\n", _HEADER_LINES)
    if len(header) < _HEADER_LINES or not body.strip():
        raise InputError("is truncated: it ends before its first sample")
    scale = _SCALE.search("\n".join(header))
    # A cut may fall inside a number, and a lone minus sign is none.
    content = "\n".join([*header, body.removesuffix("-")]).encode()
    (trace,), _ = seismic.parse(io.BytesIO(content), "KNET")
    stats = trace.stats
    if scale is None or not 0 < stats.calib < np.inf or stats.sampling_rate <= 0:
        raise InputError("its header has no valid scale factor or sampling rate")
    damage = None
    if stats.npts < (expected := round(stats.knet.duration * stats.sampling_rate)) - 1:
        trace.data = trace.data[:-1]
        damage = truncation(stats.npts, expected)
    # obspy drops the decimals of a scale factor's numerator.
    gal = float(scale[1]) / float(scale[2])
    channel = seismic.channel_of(path, [trace], damage)
    return [replace(channel, scale=gal / 100, is_si=True, height=stats.knet.stel)]
