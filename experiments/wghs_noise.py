"""Vs30 at WGHS from its noise arrays and shots, beside that of its published curve.

python experiments/wghs_noise.py ../shared/data
"""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import jaxsoil as js
from jaxsoil.cli import main


def vs30(curve: Path, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        main(["invert", str(curve), "-o", folder, *flags])
        return json.loads(Path(folder, "result.json").read_text("utf-8"))["vs30"]["value"]


def compare(data: Path) -> None:
    folders = sorted(data.glob("microtremor/wellington-wghs*"))
    tables = [table for folder in folders for table in folder.glob("*.txt")]
    noise = js.records.pick_array(folders, tables, wave="rayleigh").curves
    gathers = js.records.read_gathers(sorted(data.glob("dispersion/wghs/*.dat")))
    shots = [curve for curve in js.records.pick_gathers(gathers).curves if curve.mode == 0]
    published = data / "dispersion/wghs/nz_wghs_rayleigh_0.txt"
    with tempfile.TemporaryDirectory() as folder:
        picked = Path(folder, "picked.csv")
        js.io.write_curve(picked, js.records.average_curves([*noise, *shots]))
        for name, flags in (("Typical ground", []), ("Best fit", ["--no-uncertainty"])):
            found, expected = vs30(picked, *flags), vs30(published, *flags)
            print(f"{name}: Vs30 {found:.0f} m/s, against {expected:.0f} from the published curve")


if __name__ == "__main__":
    compare(Path(sys.argv[1]))
