import numpy as np
import pytest
from gnuradio.quantest.captures.tables.table import read_table

POSITION, DIRECTION = ("east", "north", "up"), ("prn", "azimuth", "elevation")


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, columns=None, encoding="utf-8"):
        (tmp_path / "table.txt").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "table.txt", columns).tolist()

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1,0\n2,3.25,1\n",
        "0.5   -1 0\r\n  2 3.25\t1\r\n\r\n",
        "0.5\t-1\t0\r2\t3.25\t1",
        "sep=;\nEast;North;Up\n0,5;-1;0\n;;\n2;3,25;1;\n",
        "Array of 3 May\n\nname,up (m),x,y\nA,0,5e-1,\u22121\nB,1,+2,3.25\n",
        "up,east,north\nm,m,m\n0,.5,-1\n1,2,3.25\n",
        '"0.5","-1","0"\n"2","3.25","1"',
        "east,north,up,remark\n0.5,-1,0\n2,3.25,1\n",
        "east,north,up,remark\n0.5,-1,0,\n2,3.25,1,on the mast\n",
        "# antenna positions here\n0.5 -1 0 # first\n% aside\n2 3.25 1\n",
        "# up east north\n0 0.5 -1\n1 2 3.25\n",
        "up (m) east (m) north (m)\n0 0.5 -1\n1 2 3.25\n",
        ",0,1,2\n0,0.5,-1,0\n1,2,3.25,1\n",
        "```csv\n0.5, -1, 0\n2, 3.25, 1\n```",
        "// survey\n[[0.5, -1, 0], [2, 3.25, 1]]",
        '{"site": "roof", "antenna_positions": [[0.5, -1, 0], ["2", 3.25, 1]]}',
        '{"up": [0, 1], "east": [0.5, 2], "north": [-1, 3.25]}',
        '[{"z": 0, "x": 0.5, "y": -1}, {"x": 2, "y": 3.25, "z": 1}]',
    ],
)
def test_positions_however_they_are_written(read, text):
    assert read(text, POSITION) == [[0.5, -1, 0], [2, 3.25, 1]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_any_encoding(read, encoding):
    assert read("PRN,élévation el,az\nG05,45°,-10\n", DIRECTION, encoding) == [[5, -10, 45]]


@pytest.mark.parametrize("text", ['{"5": [-10, 45]}', '{"G05": {"el": 45, "azimuth_deg": -10}}'])
def test_directions_by_prn(read, text):
    assert read(text, DIRECTION) == [[5, -10, 45]]


@pytest.mark.parametrize(
    "text",
    [
        "1+1j,-0.5j\n2,1-1j",
        "1+i, -0.5i\n2, 1-i",
        " (1.0e+00+1.0e+00j)  (0.0e+00-5.0e-01j)\n (2+0j)  (1+-1j)",
        "1.0000 + 1.0000i   0.0000 - 0.5000i\n2.0000 + 0.0000i   1.0000 - 1.0000i",
        "(1,1) (0,-0.5)\n(2,0) (1,-1)",
        "1+j1;-j0,5\n2;1-J",
        '[["1+1*I", "-0.5im"], [2, "1 - 1j"]]',
        "im0,re0,im1,re1\n1,1,-0.5,0\n0,2,-1,1",
        "Q2,Q1,I1,I2\n-0.5,1,1,0\n-1,0,2,1",
        '{"imag a": [1, 0], "real a": [1, 2], "real b": [0, 1], "imag b": [-0.5, -1]}',
        "re0,im0,note,re1,im1\n1,1,checked,0,-0.5\n2,0,,1,-1",
        "re0,im0,re1,im1\n1,1,0,-0.5\n2,0,1,-1",
    ],
)
def test_complex_values_in_the_usual_spellings(read, text):
    assert read(text) == [[1 + 1j, -0.5j], [2, 1 - 1j]]


@pytest.mark.parametrize("heading", ["n,im,re", "time,Q,I", "i,imag,real", "symbol,im,re"])
def test_a_counter_beside_pilots_is_no_transmitter(read, heading):
    text = f"{heading}\n0,1,3\n1,-1,1\n2,1,1\n3,0,1"
    assert read(text) == [[3 + 1j], [1 - 1j], [1 + 1j], [1]]


@pytest.mark.parametrize("heading", ["re,im,re2", "im,a,b", "abs,angle,tx"])
def test_parts_that_make_no_complex_values_are_refused(read, heading):
    with pytest.raises(ValueError, match="imaginary part"):
        read(f"{heading}\n1,1,1\n1,-1,1")


def test_an_empty_column_of_pilots_draws_a_warning(read):
    with pytest.warns(UserWarning, match="'tx2' is empty"):
        assert read("tx1,tx2\n1,\n-1,\n") == [[1], [-1]]


def test_a_flat_array_is_one_row(tmp_path):
    np.save(tmp_path / "a.npy", np.array([1, -1], np.int8))
    table = read_table(tmp_path / "a.npy")
    assert (table.tolist(), table.dtype) == ([[1, -1]], float)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of numbers"),
        ("1,2,3\n4,5\n", "line 2: 2 values where the table has 3"),
        ("1,,3\n4,5,6\n", "line 1: '' is not a finite number"),
        ("1,2,nan\n", "'nan' is not a finite number"),
        ("l,2,3\n4,5,6\n", "line 1: 'l'"),
        ("#DIV/0!,2,3\n4,5,6\n", "line 1: '#DIV/0!'"),
        ("1,(0.5),3\n", r"'\(0.5\)' is not"),
        ("1,234;0.5;1\n", "ambiguous"),
        ("0,5 1,5 2,5\n", "'5 1' is not"),
        ("east,north,up\ncm,cm,cm\n1,2,3\n", "in metres"),
        ("lat,lon,alt\n1,2,3\n", "in metres"),
        ("east,up,other\n1,2,3\n", "one column headed 'north'"),
        ("east,north,up\n1,2,\n3,4,\n", "column 'up' is empty"),
        ("id;x;y;z\n;m;m;\n1;1;2\n2;3;4\n", "column 'z' is empty"),
        ("east\tnorth\tup\n1\t2\t\n", "column 'up' is empty"),
        ("up east north\n1 2\n", "column 'north' is empty"),
        ("east\tnorth\tup\tgain\n1\t2\t\t5\n", "line 2: a cell is empty"),
        ("[[1, 2, null]]", "row 1: None"),
        ("[[1, 2, true]]", "row 1: True"),
        ("[1, 2,]", "not valid JSON"),
        ("PK\3\4\0\0 a spreadsheet", "not a text file"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, POSITION)
