import io
import json
import tarfile
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io

CASES = Path(__file__).with_name("cases")
FREQUENCY = [2.5, 5.0, 12.25, 40.0]
VELOCITY = [1250.5, 820.0, 310.75, 150.0]
SIGMA = [0.05 * velocity for velocity in VELOCITY]
ROWS = list(zip(FREQUENCY, VELOCITY, SIGMA, strict=True))


def save(folder, content, name="input.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def table(header, rows=ROWS, delimiter=","):
    lines = [delimiter.join(map(str, row)) for row in rows]
    return "\n".join([header, *lines] if header else lines) + "\n"


def codes(thing):
    return {notice.code for notice in thing.notices}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def matlab(compressed=True, **arrays):
    scipy.io.savemat(buffer := io.BytesIO(), arrays, do_compression=compressed)
    return buffer.getvalue()


def archive(content, name="contents.xml"):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz", compresslevel=1) as tar:
        member = tarfile.TarInfo(name)
        member.size = len(content)
        tar.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def dinver_deviation(velocity, sigma, version):
    """From the definitions: the mean of the two sides' differences, or of their ratios."""
    slow, mean, fast = 1 / (velocity - sigma), 1 / velocity, 1 / (velocity + sigma)
    return (slow - fast) / 2 if version == 2 else (slow / mean + mean / fast) / 2


def target_xml(version, wave="Love", index=1, invalid=(), more=""):
    tag = "StatPoint" if version == 2 else "RealStatisticalPoint"
    points = "".join(
        f"<{tag}><x>{f}</x><mean>{1 / v}</mean><stddev>{dinver_deviation(v, s, version)}</stddev>"
        f"<weight>1</weight><valid>{str(f not in invalid).lower()}</valid></{tag}>"
        for f, v, s in ROWS
    )
    polarisation = "polarisation" if version == 2 else "polarization"
    return (
        '<Dinver><TargetList><Target type="dispersion"><selected>true</selected><ModalCurve>'
        f"<name>one</name><Mode><slowness>Group</slowness><{polarisation}>{wave}</{polarisation}>"
        f"<index>{index}</index></Mode>{points}</ModalCurve>{more}</Target></TargetList></Dinver>"
    )


def hvsrpy_2(windows=3, distribution="lognormal"):
    settings = {
        "window_length_in_seconds": 30,
        "smoothing": {"operator": "konno_and_ohmachi", "bandwidth": 40},
        "method_to_combine_horizontals": "total_horizontal_energy",
        "valid_window_boolean_mask": [False] + [True] * (windows - 1),
    }
    header = ["frequency (Hz)", *(f"hvsr curve {n + 1}" for n in range(windows))]
    header += [f"mean curve ({distribution})", f"mean curve std ({distribution})"]
    rows = [[f, *[7.5] * windows, mean, 0.25] for f, mean in ((0.5, 1.25), (1.5, 5), (4.5, 0.5))]
    comments = json.dumps(settings, indent=2) + "\n" + ",".join(header)
    np.savetxt(text := io.StringIO(), rows, delimiter=",", header=comments)
    return text.getvalue()


def assert_is_the_curve(curve, sigma=SIGMA):
    np.testing.assert_allclose(curve.frequency, FREQUENCY, rtol=1e-12)
    np.testing.assert_allclose(curve.value, VELOCITY, rtol=1e-12)
    if sigma is None:
        assert curve.sigma is None
    else:
        np.testing.assert_allclose(curve.sigma, sigma, rtol=1e-9)


HEADER = "frequency_hz,velocity_m_s,sigma_m_s"
CLEAN = table(HEADER)
MODEL96 = """MODEL.01
Two layers
ISOTROPIC
KGS
FLAT EARTH
1-D
CONSTANT VELOCITY
LINE08
LINE09
LINE10
LINE11
 H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS
 -0.004 0.40 0.15 1.70 40 20 0 0.5 1 4
 0.012 1.50 0.28 1.85 0.01 0.2E-01 0 0 1 1
 9.0 1.80 0.70 2.10 0 0 0 0 1 1
"""
GROUND_MODELS = """# Layered model 7: value=0.25
3
4 400 150 1700
12 1500 280 1850
0 1800 700 2100
# Layered model 9: value=0.5
1
0 900 500 2000
"""
GPDC = """# 1 Rayleigh dispersion mode(s)
# CPU Time=9 ms
# Layered model 7: value=0.25
# Mode 0
2 0.002
4 0.004
# Layered model 7: value=0.25
# 2 Love dispersion mode(s)
# Mode 0
2 0.0025
# Mode 1
8 0.001
# 1 Rayleigh dispersion mode(s)
# Layered model 9: value=0.5
# Mode 0
3 0.005
"""
SURF96 = """SURF96 R C X 0 0.5 0.300 0.015 8.5
SURF96 R U X 0 0.5 0.200 0.010

SURF96 R G X 0 0.5 0.8E-03 0.1E-06
SURF96 L C X 1 0.1 0.450 0.020
SURF96 R C X 0 2.0 0.600 0.030
"""
