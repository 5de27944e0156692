"""Which way each channel points, by its code, its header, its file's name or the user's word."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from jaxsoil.errors import InputError, Notice
from jaxsoil.records.channel import EAST, NORTH, VERTICAL, Channel, component_of

ORDER_NOTICE = "components-differ"
# Within this many degrees, two directions count as one.
SAME_ANGLE = 10.0
_LETTERS = {NORTH: "N", EAST: "E", VERTICAL: "Z"}
# Words that mean a direction only where a header is known to give one.
_STATED = {
    VERTICAL: ("dwn", "down", "dn", "d", "ver", "vrt", "vt", "v1"),
    NORTH: ("s", "sn", "south", "ln", "lng", "lon", "long", "fn"),
    EAST: ("w", "we", "west", "tr", "trn", "tra", "tran", "trans", "fp"),
}
_TRIADS = ({*"NEZ"}, {*"XYZ"}, {*"12Z"})


def along(azimuth: float) -> str:
    """The nearer axis, so that two horizontals at right angles always get one each."""
    return EAST if 45 <= azimuth % 180 < 135 else NORTH


def stated_direction(word: str) -> tuple[str | None, float | None]:
    """The direction and azimuth of a header's word: a name, a code, 090 or a bearing like N76W."""
    plain = word.strip(" +-").lower()
    if re.fullmatch(r"\d{1,3}(\.\d*)?", plain) and float(plain) <= 360:
        return along(float(plain)), float(plain)
    if bearing := re.fullmatch(r"([ns]) ?(\d\d?) ?([ew])", plain):
        angle = float(bearing[2]) * (1 if bearing[1] + bearing[3] in ("ne", "sw") else -1)
        azimuth = (angle + 180 * (bearing[1] == "s")) % 360
        return along(azimuth), azimuth
    known = next((direction for direction, words in _STATED.items() if plain in words), None)
    if len(plain.split()) > 2:
        return None, None
    return known or component_of(plain) or _by_code(plain), None


def by_last_letter(names: Sequence[str]) -> list[str | None]:
    """The directions of names that differ only in their last letters, as GeoN, GeoE and GeoZ."""
    endings: dict[str, set[str]] = {}
    for name in filter(None, map(str.upper, names)):
        endings.setdefault(name[:-1], set()).add(name[-1])
    if any(component_of(name) for name in names if not name.isdigit()):
        return [None] * len(names)
    triads = [endings.get(name[:-1].upper()) in _TRIADS for name in names]
    return [
        component_of(name[-1:]) if one else None for name, one in zip(names, triads, strict=True)
    ]


def by_codes(traces: list[Channel]) -> list[Channel]:
    """Traces whose codes are not those of SEED's seismic sensors, but end as they do."""
    if any(trace.component for trace in traces):
        return traces
    found = by_last_letter([trace.name for trace in traces])
    if len(traces) == 1 and traces[0].rate >= 10:  # a logger's own channels are slower
        found = [_by_code(traces[0].name)]
    return [replace(trace, direction=own) for trace, own in zip(traces, found, strict=True)]


def _by_code(code: str) -> str | None:
    return component_of(code[-1]) if re.fullmatch(r"\S{1,2}[nez]", code.lower()) else None


def numbered_sensors(channels: list[Channel]) -> list[Channel]:
    """Where a file repeats all three directions, its sensors are numbered as they come."""
    counts = Counter(channel.component for channel in channels if channel.component)
    if len(counts) < 3 or min(counts.values()) == 1:
        return channels
    seen: Counter[str | None] = Counter()
    numbered = []
    for channel in channels:
        seen[channel.component] += 1
        numbered.append(replace(channel, sensor=f"sensor {seen[channel.component]}"))
    return numbered


def parse_order(components: str | None) -> list[str] | None:
    if components is None:
        return None
    order = re.findall(r"[^\s,]", components.upper())
    known = [component_of(letter) for letter in order if letter not in "T-"]
    if not known or None in known or len(set(known)) < len(known) or order.count("T") > 1:
        raise InputError(
            "components takes a letter for each column: N, E, Z, t for time, or - to skip one; "
            f"not {components!r}"
        )
    return order


def in_order(traces: list[Channel], order: list[str] | None) -> list[Channel]:
    """Renames traces that are only numbered: by their numbers 1 to 3, or else as they come."""
    if not traces or order is None:
        return traces
    if any(_is_plain(trace) or re.fullmatch(r"(NS|EW|UD)[12]", trace.name) for trace in traces):
        return doubting_order(traces, order)
    numbered = all(trace.name.endswith(("1", "2", "3")) for trace in traces)
    places = [int(t.name[-1]) - 1 if numbered else index for index, t in enumerate(traces)]
    if max(places) >= len(order) or (not numbered and len(traces) != len(order)):
        if traces[0].inclination is not None:
            return traces
        raise InputError(f"holds {len(traces)} traces, but components names {len(order)}")
    return [
        replace(trace, name=order[place])
        for trace, place in zip(traces, places, strict=True)
        if order[place] not in "T-"
    ]


def _is_plain(channel: Channel) -> bool:
    """Whether its file gives its direction, as against a number that only counts as one."""
    return bool(channel.direction or (channel.component and not channel.name[-1].isdigit()))


def doubting_order(channels: list[Channel], order: list[str] | None) -> list[Channel]:
    """Channels whose file gives their directions, with a warning if `order` says otherwise."""
    own = [channel.component for channel in channels if channel.component]
    letters = [letter for letter in order or () if letter not in "T-"]
    if (
        not letters
        or len(own) < len(letters)
        or own[: len(letters)] == [*map(component_of, letters)]
    ):
        return channels
    names = ", ".join(channel.name for channel in channels[:6] if channel.component)
    message = (
        f"The order {''.join(letters)} was not used: {channels[0].path.name} gives its channels "
        f"as {names}, which is {''.join(_LETTERS[direction] for direction in own[:6])}."
    )
    return [channel.noting(Notice(ORDER_NOTICE, message)) for channel in channels]


def named_by_file(channel: Channel) -> Channel:
    """A lone channel may have its direction at the end of the file's name, as in site_NS.txt."""
    found = re.fullmatch(r"(.*)[._ -]([A-Za-z][A-Za-z0-9]*)", channel.path.stem)
    return _renamed(channel, found[2], found[1]) if found else channel


def named_loosely(channel: Channel) -> Channel:
    """For a channel that is of no use without one, a direction anywhere in the file's name."""
    path = channel.path
    words = [w for w in re.finditer(r"[A-Za-z][A-Za-z0-9]*", path.name) if component_of(w[0])]
    words = words or list(re.finditer(r"(?<=[a-z\d])(NS|EW|UD|[NEZV])$", path.stem))
    if channel.component or channel.inclination is not None or len(words) != 1:
        return channel
    start, end = words[0].span()
    rest = (path.stem[:start] + path.stem[end:]).strip("._ -")
    return _renamed(channel, words[0][0], rest or path.resolve().parent.name)


def _renamed(channel: Channel, word: str, rest: str) -> Channel:
    """`word` of its file's name gives the direction, and the `rest` the station."""
    if (direction := component_of(word)) is None or channel.component not in (None, direction):
        return channel
    unnamed = channel.station in ("", str(channel.path))
    station = str(channel.path.parent / rest) if unnamed else channel.station
    return replace(channel, name=channel.name if channel.component else word, station=station)


def by_inclination(channels: Sequence[Channel]) -> list[Channel]:
    """One sensor's channels, directed by SAC's CMPINC and CMPAZ.

    Some writers leave these at 0, or fill in SEED's dip. So they overrule the names only where
    they make one channel vertical and two horizontal.
    """
    tilts = {_label(channel): (channel, _tilt(channel)) for channel in channels}
    upright = [label for label, (_, tilt) in tilts.items() if tilt == VERTICAL]
    level = sorted(label for label, (_, tilt) in tilts.items() if tilt == "horizontal")
    triad = {}
    if (len(upright), len(level)) == (1, 2):
        horizontals = _horizontals([tilts[label][0] for label in level])
        triad = dict(zip([*upright, *level], [VERTICAL, *horizontals], strict=True))
    believed = sum(bool(tilts[label][0].name) for label in upright) <= 1
    return [_directed(channel, triad.get(_label(channel)), believed) for channel in channels]


def _label(channel: Channel) -> str:
    return channel.name or str(channel.path)


def _tilt(channel: Channel) -> str | None:
    if (angle := channel.inclination) is None or not 0 <= angle <= 180:
        return None
    if abs(angle - 90) <= SAME_ANGLE:
        return "horizontal"
    return VERTICAL if abs(angle - 90) >= 90 - SAME_ANGLE else None


def _by_azimuth(channel: Channel) -> str | None:
    return None if channel.azimuth is None else along(channel.azimuth)


def _horizontals(two: list[Channel]) -> Sequence[str | None]:
    readings = (
        [channel.component if _is_plain(channel) else None for channel in two],
        [_by_azimuth(channel) for channel in two],
        [channel.component for channel in two],
    )
    return next((one for one in readings if {*one} == {NORTH, EAST}), (NORTH, EAST))


def _directed(channel: Channel, in_triad: str | None, believed: bool) -> Channel:
    named, tilt = channel.component, _tilt(channel)
    if tilt is None:
        return channel
    own = (VERTICAL if tilt == VERTICAL else _by_azimuth(channel)) if believed else None
    directed = replace(channel, direction=in_triad or named or own)
    agrees = named is None or (named == VERTICAL) == (tilt == VERTICAL)
    if agrees or (in_triad and not _is_plain(channel)):
        return directed
    message = (
        f"{channel.path.name} is {channel.name} by name, but {tilt} by its CMPINC of "
        f"{channel.inclination:g}. It was taken as {directed.component}."
    )
    return directed.noting(Notice("direction-conflict", message))


def turned(channel: Channel, azimuth: float | None) -> bool:
    """Whether the channel is known to lie off the axis of this azimuth."""
    if channel.azimuth is None or azimuth is None:
        return False
    return abs((channel.azimuth - azimuth + 90) % 180 - 90) > SAME_ANGLE
