"""RTKLIB's programs, as an independent reader of RINEX and decoder of subframes."""

import shutil
import subprocess

import numpy as np
import pytest


def run(program, *arguments):
    if not shutil.which(program):
        pytest.skip("RTKLIB is not installed")
    command = [program, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=60).stdout


def positions(folder, *files, options=(), troposphere=True):
    """Rows of ECEF x, y and z, and the quality: 1 for fixed carrier cycles, 5 for code alone."""
    settings = folder / "rtklib.conf"
    settings.write_text(
        "pos1-elmask=5\npos1-ionoopt=brdc\nout-solformat=xyz\n"
        f"pos1-tropopt={'saas' if troposphere else 'off'}\npos1-frequency=l1\n"
    )
    text = run("rnx2rtkp", "-k", settings, *options, *files)
    return np.loadtxt(text.splitlines(), comments="%", usecols=(2, 3, 4, 5), ndmin=2)


def rms_m(ecef_m, truth_m):
    return np.sqrt(((np.array(ecef_m)[:, :3] - truth_m) ** 2).sum(axis=1).mean())
