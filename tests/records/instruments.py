"""Files laid out as instruments and databases write them. Samples come as north, east, vertical."""

import struct

import numpy as np

from tests.records.samples import rows


def tromino(samples, delimiter=" ", headings=True):
    north, east, vertical = samples
    minutes, seconds = divmod(len(north) // 50, 60)
    header = (
        "Site ID:         \tCittà, 4\n\nInstrument:      \tTEP-0000\n\nData format: \t16 byte\n"
        "Full scale [mV]: \t51\nNo. of channels: \t 4\nSampling rate:    \t 50 Hz\n\n"
        "Start recording: \t16/05/18 16:58:51\nEnd recording:   \t16/05/18 17:18:51\n"
        f"Trace length:     \t0h{minutes:02d}'{seconds:02d}''\n"
        "Channel labels:  \tEAST  WEST \n         \tUP    DOWN \n         \tNORTH SOUTH\n\n\n"
    )
    if headings:
        names, units = ["EW", "Z", "NS", "Time_mar"], ["[mm/s]"] * 3 + ["[count]"]
        header += f"{delimiter.join(names)}\n{delimiter.join(units)}\n\n"
    return header + rows([east, vertical, north, 0 * north], delimiter)


def cityshark(samples, delimiter="\t", gain=64):
    """Each three rows of `samples` are one sensor's."""
    columns = [samples[first + index] for first in range(0, len(samples), 3) for index in (2, 0, 1)]
    return (
        "Original file name: 03041000.001\nTransformed into: 210304_1000.001\n"
        f"ReadCity version: 3.2\nStation serial number: 012\nChannel number: {len(samples)}\n"
        "Starting date: 04.03.2021\nStarting time: 10:00:00.500\nSample rate: 50 Hz\n"
        f"Sample number: {len(samples[0])}\nConversion factor: 52428.6\nGain: {gain}\n"
        "Latitude : 45 11.500 N\nMaximum amplitude: 9000 / 131072\n"
    ) + rows(columns, delimiter)


def minishark(samples, delimiter="\t"):
    north, east, vertical = samples
    fields = {
        "Minishark version": "1.06",
        "Original file name": "0001_210304_1000.txt",
        "Starting date": "2021.03.04",
        "Starting time": "10:00:00.500",
        "Channel number": 3,
        "Sample rate (sps)": 50,
        "Transduction Factor (V/(m/s))": "   0.00",
        "Sample number": len(north),
        "Conversion factor": 3276,
        "Gain": 32,
        "Maximum amplitude": f"16384{delimiter}1085    ",
    }
    header = "".join(f"#{key}:{delimiter}{value}\n" for key, value in fields.items())
    return header + rows([vertical, north, east], delimiter)


def peer(samples, direction, delimiter=" ", old=False, kind="ACCELERATION", unit="G"):
    cells = [f"{value:14.7E}" for value in samples]
    body = "".join(delimiter.join(cells[at : at + 5]) + "\n" for at in range(0, len(cells), 5))
    if old:
        return (
            "PEER STRONG MOTION DATABASE RECORD\n"
            f"SOME VALLEY 10/15/79 2319, PEÑA ARRAY #6, {direction} (USGS STATION 5)   \n"
            f"{kind} TIME HISTORY IN UNITS OF {unit}. FILTER POINTS: HP=0.1 Hz LP=40.0 Hz\n"
            f"{len(cells)}    0.0200    NPTS, DT\n{body}"
        )
    return (
        f"PEER NGA STRONG MOTION DATABASE RECORD\nValley-06, 10/15/1979, Peña #6, {direction}\n"
        f"{kind} TIME SERIES IN UNITS OF {unit}\nNPTS={len(cells):7d}, DT=   .0200 SEC,    \n{body}"
    )


def time_and_value(samples, delimiter="\t", rate=50, digits=2):
    lines = (
        f"{index / rate:.{digits}f}{delimiter}{value}\n"
        for index, value in enumerate(np.asarray(samples).tolist(), 1)
    )
    return "".join(lines)


def sac(samples, name="", order="<", leven=1, version=6, **words):
    """`words` are any of scale, stdp, cmpaz and cmpinc."""
    floats, integers = np.full(70, -12345, f"{order}f4"), np.full(40, -12345, f"{order}i4")
    floats[[0, 5, 6]] = 0.02, 0, (len(samples) - 1) * 0.02
    for word, value in words.items():
        floats[{"scale": 3, "stdp": 34, "cmpaz": 57, "cmpinc": 58}[word]] = value
    integers[:7] = 2021, 63, 10, 0, 0, 0, version
    integers[[9, 15, 35]] = len(samples), 1, leven
    texts = ["-12345"] * 24
    texts[0], texts[2], texts[20] = "TST", "", name or "-12345"
    header = floats.tobytes() + integers.tobytes() + "".join(f"{t:8}" for t in texts).encode()
    return header + np.asarray(samples, f"{order}f4").tobytes() + bytes(176 * (version == 7))


def seg2(traces, order="<"):
    """`traces` are (a keyword with its value, samples)."""

    def strings(*texts):
        block = b"".join(struct.pack(f"{order}H", len(t) + 3) + t.encode() + b"\0" for t in texts)
        return block + bytes(4 - len(block) % 4 + 4)

    blocks = []
    for keyword, samples in traces:
        text = strings("SAMPLE_INTERVAL 0.02", keyword)
        sizes = (0x4422, 32 + len(text), 4 * len(samples), len(samples), 4)
        head = struct.pack(f"{order}HHLLB19x", *sizes)
        blocks.append(head + text + np.asarray(samples, f"{order}f4").tobytes())
    count, text = len(blocks), strings("ACQUISITION_DATE 04/MAR/2021", "ACQUISITION_TIME 10:00:00")
    head = struct.pack(f"{order}4H6B18x", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    pointers = 32 + 4 * count + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    return head + pointers.astype(f"{order}u4").tobytes() + text + b"".join(blocks)
