"""Shots whose phase velocities are known in closed form, and their files, packed byte by byte."""

import struct

import numpy as np
from scipy.special import hankel2

from jaxsoil.records import Gather

RECEIVERS = 2.0 * np.arange(24)


def soil(frequency, scale=1.0, size=1.0):
    """A fundamental mode in m/s. `scale` multiplies the ground's velocities, `size` its lengths."""
    return scale * (130 + 170 / (1 + (frequency * size / scale / 14) ** 2))


def waves(offsets, modes=((soil, np.ones_like),), rate=1000.0, seconds=1.0, peak=25.0, early=0.0):
    """Traces of spreading waves at Q = 40. Each mode is its velocity and its weight by frequency.

    The record begins `early` s before the blow.
    """
    count = round(seconds * rate)
    frequency = np.fft.rfftfreq(2 * count, 1 / rate)[1:]
    frequency = frequency[frequency < 8 * peak, None]
    blow = (frequency / peak) ** 2 / (1 + 1j * frequency / peak) ** 5
    blow = blow * np.exp(-2j * np.pi * frequency * early - (frequency / (4 * peak)) ** 4)
    spectra = 0
    for velocity, weight in modes:
        phase = 2 * np.pi * frequency / velocity(frequency) * np.maximum(offsets, 0.05)
        spectra = spectra + weight(frequency) * hankel2(0, phase) * np.exp(-phase / 80)
    padded = np.vstack([np.zeros(len(offsets)), blow * spectra])
    return 1e3 * rate * np.fft.irfft(padded, 2 * count, axis=0)[:count].T / peak


def with_noise(traces, share=0.1, seed=0):
    noise = np.random.default_rng(seed).normal(size=traces.shape)
    return traces + share * traces.std(axis=1).min() * noise


def gather(source=-10.0, receivers=RECEIVERS, noise=0.1, seed=0, rate=1000.0, **options):
    traces = with_noise(waves(np.abs(receivers - source), rate=rate, **options), noise, seed)
    return Gather(traces, rate, receivers, source, -options.get("early", 0.0))


def errors(curve, velocity=soil):
    return np.abs(curve.value / velocity(curve.frequency) - 1)


def codes(*holders):
    return [notice.code for holder in holders for notice in holder.notices]


def seg2(shot, units="METERS", order="<", factor=1.0, **keywords):
    """`keywords` give a text, or a text for each trace; None leaves a keyword out."""

    def strings(fields):
        texts = [f"{key} {value}".encode() for key, value in fields.items() if value is not None]
        block = b"".join(struct.pack(f"{order}H", len(text) + 3) + text + b"\0" for text in texts)
        return block + bytes(8 - len(block) % 4)

    blocks = []
    for index, samples in enumerate(shot.traces):
        fields = {"SAMPLE_INTERVAL": 1 / shot.sampling_rate, "DELAY": shot.start}
        fields["RECEIVER_LOCATION"] = shot.receivers[index] / factor
        fields["SOURCE_LOCATION"] = shot.source / factor
        fields |= {k: v[index] if isinstance(v, list) else v for k, v in keywords.items()}
        text = strings(fields)
        sizes = (0x4422, 32 + len(text), 4 * len(samples), len(samples), 4)
        head = struct.pack(f"{order}HHLLB19x", *sizes)
        blocks.append(head + text + samples.astype(f"{order}f4").tobytes())
    count, text = len(blocks), strings({"UNITS": units})
    head = struct.pack(f"{order}4H6B18x", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    starts = 32 + 4 * count + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    return head + starts.astype(f"{order}u4").tobytes() + text + b"".join(blocks)


# Each field's first byte in a trace's header, counted from 1 as in the SEG-Y standard.
FIELDS = {"record": (9, "i"), "code": (29, "h"), "offset": (37, "i"), "scalar": (71, "h")}
FIELDS |= {"sx": (73, "i"), "sy": (77, "i"), "gx": (81, "i"), "gy": (85, "i"), "angles": (89, "h")}
FIELDS |= {"delay": (109, "h"), "count": (115, "H"), "interval": (117, "H")}


def su(shot, order=">", dtype="f4", **given):
    fields = {"scalar": -100, "sx": 100 * shot.source, "gx": 100 * shot.receivers}
    fields |= {"count": shot.traces.shape[1], "interval": 1e6 / shot.sampling_rate}
    fields |= {"delay": 1000 * shot.start} | given
    content = b""
    for index, samples in enumerate(shot.traces):
        header = bytearray(240)
        for name, value in fields.items():
            first, kind = FIELDS[name]
            number = round(float(np.broadcast_to(value, len(shot.traces))[index]))
            struct.pack_into(order + kind, header, first - 1, number)
        content += header + samples.astype(order + dtype).tobytes()
    return content


def segy(shot, order=">", system=1, dtype="f4", **given):
    header = bytearray("C 1 A LINE".ljust(3200).encode("cp037") + bytes(400))
    code = {"f4": 5, "i4": 2, "i2": 3}[dtype]
    values = {3213: len(shot.traces), 3217: round(1e6 / shot.sampling_rate), 3225: code}
    for first, value in (values | {3221: shot.traces.shape[1], 3255: system}).items():
        struct.pack_into(f"{order}H", header, first - 1, value)
    return bytes(header) + su(shot, order, dtype, **given)


def columns(traces, delimiter="\t"):
    return "".join(delimiter.join(f"{x:.7g}" for x in row) + "\n" for row in np.transpose(traces))
