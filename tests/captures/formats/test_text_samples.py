import tracemalloc

import numpy as np
import pytest
from gnuradio.quantest import open_capture

PAIRS = [[1 - 3j, -1 + 3j, 3 + 1j]]


@pytest.fixture
def opened(tmp_path):
    def write_and_open(text, format=None, encoding="utf-8"):
        (tmp_path / "a.txt").write_bytes(text.encode(encoding))
        return open_capture(tmp_path / "a.txt", format)

    return write_and_open


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        "1,-3\n-1,3\n3,1\n",
        "   1    -3\r\n  -1     3\r\n\r\n   3     1",
        "1\t-3\r-1\t3\r+3\t1\r",
        '"1";"\u22123"\n"-1";"3"\n"3";"1"\n',
        "// ADC dump\n1 -3 # first\n-1 3\n-- reset\n3 1\n\x1a",
        "Test bench 7\ncycle,Q,I\n0,-3,1\n1,3,-1\n2,1,3\n",
        "I and Q of run 7\nADC 2\n1 \uff0d3\n-1 3\n3 1\n```\n",
        "idx,re,im\n0,1,-3\n1,-1,3\n2,3,1\n",
        "i,imag,real\n1,-3,1\n2,3,-1\n3,1,3\n",
        ",0,1\n0,1,-3\n1,-1,3\n2,3,1\n",
        "Time (s),Quadrature,In-phase\n0,-3,1\n1e-6,3,-1\n2e-6,1,3\n",
        "1-3i\n-1+3i\n3+1i\n",
        "  1 - 3i  -1 + 3i   3 + 1i\n",
        ",0\n0,(1+-3j)\n1,(-1+3j)\n2,(3+1j)\n",
        "1.0,-3.0,\n-1.0,3.0,\n3.0,1.0,\n",
    ],
)
def test_a_pair_on_each_line_however_it_was_saved(opened, text, encoding):
    assert opened(text, encoding=encoding).read().tolist() == PAIRS


@pytest.mark.filterwarnings("error")
def test_one_value_on_each_line_is_real(opened):
    assert opened("1\n-3\n2\n").read().tolist() == [[1, -3, 2]]
    assert opened("time,adc\n0,1\n10,-3\n20,2\n").read().tolist() == [[1, -3, 2]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("heading", ["idx,value", "i,x", ",adc", "sample,ch0", "n,sample"])
def test_a_counter_is_no_real_part(opened, heading):
    assert opened(f"{heading}\n0,3\n1,-1\n2,1\n3,-3\n").read().tolist() == [[3, -1, 1, -3]]


def test_a_counter_without_a_heading_is_left_out_until_the_format_says(opened):
    text = "0,3\n1,-1\n2,1\n3,-3\n"
    with pytest.warns(UserWarning, match="as a counter"):
        assert opened(text).read().tolist() == [[3, -1, 1, -3]]
    assert opened(text, "text-iq").read().tolist() == [[3j, 1 - 1j, 2 + 1j, 3 - 3j]]


def test_an_i_column_alone_is_real_only_if_the_format_says(opened):
    assert opened("t,I\n0,3\n1,-1\n", "text-real").read().tolist() == [[3, -1]]


def test_pairs_of_columns_are_channels(opened):
    capture = opened("I0,I1,Q1,Q0\n1,2,3,4\n-1,0,1,2\n")
    assert capture.read().tolist() == [[1 + 4j, -1 + 2j], [2 + 3j, 1j]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("shape", [(50,), (1, 50), (3, 50), (50, 3), (2, 6000)])
def test_what_numpy_savetxt_writes(tmp_path, shape, delimiter):
    values = np.random.default_rng(0).normal(size=(*shape, 2)).astype("f").view("F")[..., 0]
    np.savetxt(tmp_path / "a.txt", values, delimiter=delimiter)
    expected = np.atleast_2d(values.T if shape == (50, 3) else values)
    np.testing.assert_array_equal(open_capture(tmp_path / "a.txt").read(7), expected[:, 7:])
    np.savetxt(tmp_path / "a.txt", values.reshape(-1, 1).view("f"), delimiter=delimiter)
    np.testing.assert_array_equal(open_capture(tmp_path / "a.txt").read()[0], values.ravel())


def test_a_list_is_real_with_a_warning_until_the_format_says(opened):
    text = "1, -3, -1, 3,\n3, 1"
    with pytest.warns(UserWarning, match="text-iq"):
        assert opened(text).read().tolist() == [[1, -3, -1, 3, 3, 1]]
    assert opened(text, "text-iq").read().tolist() == PAIRS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n5\n", "line 3: it does not have 2"),
        ("1,2\n,4\n", "line 2: a value is missing"),
        ("1,2\n3,x\n", "line 2: 'x' is not a decimal integer"),
        ("1,2\n3,#N/A\n", "line 2"),
        ("1,2\n3,0.5\n", "line 2: 0.5 is not an integer"),
        ("1,2\n3,99999999\n", "line 2: 99999999 is not an integer within"),
        ("1,0;2,0\n", "ambiguous"),
        ("01\n11\n00\n", "binary words"),
        ("I,Q\nnan,3\n1,1\n", "line 2: nan is not an integer"),
        ("I,Q\n(1),3\n1,1\n", "line 2: a value in brackets"),
        ("I,Q\n1,\n3,\n", "line 2: it does not have 2"),
        ("I\n1\n-3\n", "1 column.s. of I and 0 of Q"),
        ("time,Q\n0,1\n1,-3\n", "0 column.s. of I and 1 of Q"),
        ("mag,phase\n1,90\n3,45\n", "magnitudes and phases"),
        ("0,5\t1,5\n", "ambiguous"),
        ("1.024;-1.500\n997;2.047\n", "line 1: 1.024 is not an integer"),
        ("0.5,1.5\n0.5,inf\n", "line 2: inf is not finite"),
        ("1+2j\nnan+1j\n", "line 2: 'nan.1j' is not a finite number"),
        ("1j 2j 3j\n1j 2j\n", "differ in length"),
        ("only words\n", "holds no samples"),
    ],
)
def test_a_bad_line_is_named(opened, text, message):
    with pytest.raises(ValueError, match=message):
        opened(text)


@pytest.mark.parametrize("separator", [",", "\n"])
def test_a_long_file_is_read_anywhere_and_is_not_kept_in_memory(opened, separator):
    values = np.random.default_rng(0).integers(-2048, 2048, 160_000)
    text = separator.join(map(str, values))
    tracemalloc.start()
    capture = opened(text, "text-iq")
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < len(values)
    samples = values[::2] + 1j * values[1::2]
    np.testing.assert_array_equal(capture.read(20_001, 50_000)[0], samples[20_001:70_001])
