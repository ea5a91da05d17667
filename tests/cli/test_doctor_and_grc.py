import os
import shutil
import subprocess
import sys

import pytest
from gnuradio.quantest.cli import main

from example_runner import PACKAGE


@pytest.fixture
def doctor(tmp_path):
    """Runs the command with `tmp_path` first on Python's path, and as the home folder."""

    def run(**variables):
        path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
        environment = os.environ | {"PYTHONPATH": path, "HOME": str(tmp_path)} | variables
        command = [sys.executable, "-m", "gnuradio.quantest", "doctor"]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


def test_a_working_install(doctor):
    done = doctor(GRC_BLOCKS_PATH=str(PACKAGE / "grc"))
    assert done.returncode == 0 and "SIMD target" in done.stdout and "sees all" in done.stdout


def test_stale_blocks(doctor, tmp_path):
    (tmp_path / "quantest_pilots.block.yml").write_text("id: quantest_pilots")
    done = doctor(GRC_BLOCKS_PATH=str(tmp_path))
    assert done.returncode == 1 and f"stale blocks in {tmp_path}" in done.stdout


def test_a_stale_copy_without_its_kernels(doctor, tmp_path):
    stale = tmp_path / "gnuradio" / "quantest"
    shutil.copytree(PACKAGE, stale, ignore=shutil.ignore_patterns("*.so"))
    (tmp_path / "sitecustomize.py").write_text(
        f"import gnuradio; gnuradio.__path__.insert(0, {str(stale.parent)!r})"
    )
    done = doctor()
    assert done.returncode == 1 and "shadows a newer one" in done.stdout
    assert "build it again" in done.stdout


def test_numpy_2_under_an_older_gnu_radio(doctor, tmp_path):
    (tmp_path / "pmt.py").write_text("raise ImportError('_ARRAY_API not found')")
    (tmp_path / "sitecustomize.py").write_text(
        "import numpy, sys\n"
        "if '__version__.split' in str(sys.orig_argv): numpy.__version__ = '2.1.0'"
    )
    done = doctor()
    assert done.returncode == 1 and "numpy<2" in done.stdout


def test_grc_opens_a_copy_of_an_example_on_this_interpreter(tmp_path, monkeypatch, capsys):
    calls = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DISPLAY", "unused")
    monkeypatch.setattr(os, "execve", lambda *arguments: calls.append(arguments))
    main(["grc", "mimo_link"])
    copy = tmp_path / "mimo_link.grc"
    ((python, command, environment),) = calls
    assert python == sys.executable and command[-1] == str(copy)
    assert str((PACKAGE / "grc").resolve()) in environment["GRC_BLOCKS_PATH"]

    copy.write_text("edited")
    main(["grc", "mimo_link"])
    assert copy.read_text() == "edited"
    assert main(["grc", "missing.grc"]) == 1 and "no example" in capsys.readouterr().err
