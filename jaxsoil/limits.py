"""The largest jobs, each checked before anything is compiled. Those of files are in `io.limits`.

One that holds in Python too lies about where a job outgrows 8 GB. docs/limits.md lists them all.
"""

from jaxsoil.errors import InputError

# Of any one array that a job must hold: 8 GB in float64.
NUMBERS = 1_000_000_000

LAYERS = 1_000_000
# Of a start that is made for the user, and under surface waves, whose memory grows as the square.
WAVE_LAYERS = 10_000
FREQUENCIES = 30_000_000
MODES = 10_000
SMOOTHING_WEIGHTS = 250_000_000

SHAKER_FREQUENCIES = 50_000
SHAKER_OFFSETS = 100_000
SHAKER_NODES = 2**17
SHAKER_WEIGHTS = 100_000_000

WAVEFIELD_WEIGHTS = 100_000_000
# Of the gathers that are fitted together, after stacking.
WAVEFIELD_TRACES = 5000

DATA = 10_000
# A search's starts, a population, an ensemble's members, a sampler's chains.
GROUNDS = 1_000_000
SAMPLES = STEPS = 10_000_000
# Steps within a step leave no history.
INNER_STEPS = 1_000_000_000

# Each curve adds to the time that compiling takes.
SITE_CURVES = 64
SITE_UNKNOWNS = 1000
SITE_COUNT = 1_000_000

SURVEY_SITES, SURVEY_LAYERS, SURVEY_FREQUENCIES = 5000, 60, 2000


def require_size(name: str, size: float, limit: int = NUMBERS, advice: str = "") -> None:
    if not size <= limit:
        shown = f"{size:,.0f}" if size < 1e15 else "over 1e15"
        raise InputError(f"{name} is {shown}, but the limit is {limit:,}{advice}")
