import pytest
from gnuradio.quantest.cli import main


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rate", "-4M"], "--rate must"),
        (["--rate", "4M", "--if", "nan"], "--if must"),
        (["--rate", "4M", "--header-bytes", "-1"], "--header-bytes must"),
        ([], "--rate"),
    ],
)
def test_an_error_names_options_and_leaves_file_names_alone(tmp_path, capsys, options, message):
    (path := tmp_path / "if_hz.ci8").write_bytes(bytes(range(256)) * 400)
    assert main(["acquire", str(path), *options]) == 1
    error = capsys.readouterr().err.replace(str(tmp_path), "").replace(path.name, "FILE")
    assert message in error
    assert "_" not in error and "Python" not in error
