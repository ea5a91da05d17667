import numpy as np
import pytest
from gnuradio.quantest import open_capture
from hypothesis import given, settings
from hypothesis import strategies as st

SYSTEM = '<system id="S"><freqbase format="MHz">2.5</freqbase></system>'
BAND = """<band id="B"><centerfreq format="GHz">1.57542</centerfreq>
    <translatedfreq format="kHz">-48.75</translatedfreq></band>"""
FILE = '<file><url>a.dat</url><lane id="L"/></file>'


def tags(**values):
    return "".join(f"<{tag}>{value}</{tag}>" for tag, value in values.items())


def stream(name="A", **changes):
    values = {"ratefactor": 1, "quantization": 8, "packedbits": 8, "format": "IF", "encoding": "TC"}
    return f'<stream id="{name}">{tags(**values | changes)}<band id="B"/></stream>'


def chunk(lump=None, **changes):
    return tags(chunk=tags(**{"sizeword": 1, "countwords": 1} | changes, lump=lump or stream()))


def block(chunks=None, **changes):
    return tags(block=tags(**{"cycles": 0} | changes) + (chunks or chunk()))


def document(blocks=None, files=FILE):
    lane = f'<lane id="L"><system id="S"/>{blocks or block()}</lane>'
    return f'<metadata xmlns="urn:test">{lane}{SYSTEM}{BAND}{files}</metadata>'


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ion")

    def write_and_open(xml, data=bytes(range(8)), encoding="utf-8", **arguments):
        (folder / "a.sdrx").write_text(xml, encoding)
        (folder / "a.dat").write_bytes(data)
        return open_capture(folder / "a.sdrx", **arguments)

    write_and_open.folder = folder
    return write_and_open


@pytest.mark.parametrize(
    ("encoding", "values"),
    [
        ("OB", [-4, -3, -2, -1, 0, 1, 2, 3]),
        ("OBA", [-7, -5, -3, -1, 1, 3, 5, 7]),
        ("SM", [0, 1, 2, 3, 0, -1, -2, -3]),
        ("SMA", [1, 3, 5, 7, -1, -3, -5, -7]),
        ("MS", [0, 0, 1, -1, 2, -2, 3, -3]),
        ("MSA", [1, -1, 3, -3, 5, -5, 7, -7]),
        ("TC", [0, 1, 2, 3, -4, -3, -2, -1]),
        ("TCA", [1, 3, 5, 7, -7, -5, -3, -1]),
        ("OG", [-4, -3, -1, -2, 3, 2, 0, 1]),
        ("OGA", [-7, -5, -1, -3, 7, 5, 1, 3]),
    ],
)
def test_three_bit_codes_that_straddle_bytes_have_the_standard_values(opened, encoding, values):
    lump = stream(quantization=3, packedbits=3, encoding=encoding)
    capture = opened(document(block(chunk(lump, countwords=3))), 0o01234567.to_bytes(3, "big"))
    assert capture.read().tolist() == [values]


FORMATS = {
    "IF": [1], "IFn": [-1], "IQ": [1, 1j], "IQn": [1, -1j], "InQ": [-1, 1j], "InQn": [-1, -1j],
    "QI": [1j, 1], "QIn": [1j, -1], "QnI": [-1j, 1], "QnIn": [-1j, -1],
}  # fmt: skip
SIDES = st.sampled_from(["Left", "Right"])
STREAMS = st.fixed_dictionaries(
    {
        "ratefactor": st.integers(1, 4),
        "quantization": st.integers(1, 16),
        "format": st.sampled_from(list(FORMATS)),
        "alignment": SIDES,
        "shift": SIDES,
    }
)


def write_stream(rng, fields, spare):
    """The digits of one stream in one lump, and the samples that they stand for."""
    bits, weights = fields["quantization"], FORMATS[fields["format"]]
    values = rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (fields["ratefactor"], len(weights)))
    digits = ["".join(format(value % 2**bits, f"0{bits}b") for value in row) for row in values]
    text = "".join(digits[::-1] if fields["shift"] == "Right" else digits)
    text = text + "1" * spare if fields["alignment"] == "Left" else "1" * spare + text
    return text, list(values @ weights)


@pytest.mark.parametrize("sizeword", [1, 2, 4, 8])
@settings(max_examples=20)
@given(
    streams=st.lists(st.tuples(STREAMS, st.integers(0, 3)), min_size=1, max_size=3),
    shifts=st.tuples(SIDES, SIDES),
    endian=st.sampled_from(["Little", "Big"]),
    padding=st.sampled_from(["Head", "Tail"]),
    sizes=st.tuples(*[st.integers(0, 3)] * 5),
)
def test_every_layout_round_trips(opened, sizeword, streams, shifts, endian, padding, sizes):
    (lump_shift, wordshift), (more_words, cycles, header, footer, offset) = shifts, sizes
    rng = np.random.default_rng(0)
    widths = [len(write_stream(rng, *each)[0]) for each in streams]
    countwords = -(-sum(widths) // (8 * sizeword)) + more_words
    repeats, spare = divmod(8 * sizeword * countwords, sum(widths))
    data, expected = b"\xff" * offset, [[] for _ in streams]
    for _ in range(4 if cycles else 1):
        data += b"\xff" * header
        for _ in range(cycles or 3):
            lumps = [[write_stream(rng, *each) for each in streams] for _ in range(repeats)]
            for k, samples in enumerate(expected):
                samples += [sample for lump in lumps for sample in lump[k][1]]
            text = "".join(
                t for lump in lumps[:: -1 if lump_shift == "Right" else 1] for t, _ in lump
            )
            text = "1" * spare + text if padding == "Head" else text + "1" * spare
            words = [int(text[k : k + 8 * sizeword], 2) for k in range(0, len(text), 8 * sizeword)]
            for word in words[:: -1 if wordshift == "Right" else 1]:
                data += word.to_bytes(sizeword, endian.lower())
        data += b"\xff" * footer

    lump = tags(shift=lump_shift)
    lump += "".join(stream(k, packedbits=widths[k], **s) for k, (s, _) in enumerate(streams))
    chunks = chunk(
        lump,
        sizeword=sizeword,
        countwords=countwords,
        endian=endian,
        padding=padding,
        wordshift=wordshift,
    )
    blocks = block(chunks, cycles=cycles, sizeheader=header, sizefooter=footer)
    xml = document(blocks, FILE.replace("<url>", tags(offset=offset) + "<url>"))
    for k, samples in enumerate(expected):
        capture = opened(xml, data, stream=str(k))
        assert capture.sample_rate == 2.5e6 * streams[k][0]["ratefactor"]
        assert capture.read().tolist() == [samples]
        assert capture.read(1, len(samples) - 2).tolist() == [samples[1:-1]]


@pytest.mark.parametrize(("encoding", "dtype"), [("FP", "<f4"), ("FP", ">f8"), ("TC", "<i4")])
def test_wide_values(opened, encoding, dtype):
    size, endian = np.dtype(dtype).itemsize, "Big" if ">" in dtype else "Little"
    wide = {"quantization": 8 * size, "packedbits": 16 * size, "format": "IQ", "encoding": encoding}
    chunks = chunk(stream(**wide) + stream("B", **wide), sizeword=size, countwords=4, endian=endian)
    capture = opened(document(block(chunks)), np.arange(-4, 4).astype(dtype).tobytes(), stream="B")
    assert capture.read().tolist() == [[-2 - 1j, 2 + 3j]]


def test_several_chunks_and_blocks_and_streams_as_channels(opened):
    first = block(chunk() + chunk(stream("B")) + chunk(), cycles=1, sizeheader=1)
    xml = document(first + block(chunk(stream("C")), cycles=1, sizefooter=1))
    assert opened(xml, bytes(range(12)), stream="A").read().tolist() == [[1, 3, 7, 9]]
    assert opened(xml, bytes(range(12)), stream="C, B").read().tolist() == [[4, 10], [2, 8]]
    with pytest.raises(ValueError, match="choose among A, B, C"):
        opened(xml)
    with pytest.raises(ValueError, match="no stream 'D': choose among A, B, C"):
        opened(xml, stream="D")


def test_an_inverted_band_is_mirrored_back(opened):
    xml = document(block(chunk(stream(format="IQ", packedbits=16), countwords=2)))
    assert opened(xml).if_hz == -48750
    capture = opened(xml.replace("<centerfreq", tags(inverted="true") + "<centerfreq"))
    assert (capture.if_hz, capture.read(1, 1).item()) == (48750, 2 - 3j)


def test_the_files_of_a_lane_are_joined_in_sequence(opened):
    (opened.folder / "b c.dat").write_bytes(b"\x09")
    later = f'<file>{tags(url="b%20c.dat", previous="a.dat")}<lane id="L"/></file>'
    capture = opened(document(files=later + FILE), b"\x01\x02")
    assert capture.read(1).tolist() == [[2, 9]]
    assert [file.name for file in capture.files] == ["a.sdrx", "a.dat", "b c.dat"]
    assert open_capture(opened.folder / "b c.dat").read().tolist() == [[9]]


def write_chain(folder, rates):
    for k, rate in enumerate(rates):
        link = tags(next=f"{k + 1}.dat") if k + 1 < len(rates) else ""
        xml = document(files=f'<file>{tags(url=f"{k}.dat")}{link}<lane id="L"/></file>')
        (folder / f"{k}.sdrx").write_text(xml.replace(">2.5<", f">{rate}<"))
        (folder / f"{k}.dat").write_bytes(bytes([2 * k, 2 * k + 1]))
    return folder / "0.sdrx"


def test_a_chain_of_files_with_their_own_metadata_is_one_capture(tmp_path):
    capture = open_capture(write_chain(tmp_path, [2.5] * 3))
    assert (capture.read().tolist(), capture.breaks) == ([[0, 1, 2, 3, 4, 5]], ())


def test_a_chain_ends_with_a_warning_where_the_rate_changes_or_a_link_is_missing(tmp_path):
    path = write_chain(tmp_path, [2.5, 2.5, 5])
    with pytest.warns(UserWarning, match="2.sdrx has another format or rate"):
        assert open_capture(path).length == 4
    (tmp_path / "1.sdrx").unlink()
    with pytest.warns(UserWarning, match="names a next file, which is left out"):
        assert open_capture(path).length == 2


@pytest.mark.parametrize("rate", ['"MHz">40/7', '"Ratio">40000000,7', '"Ratio">40000000 / 7'])
def test_a_rate_given_as_a_ratio(opened, rate):
    assert opened(document().replace('"MHz">2.5', rate)).sample_rate == pytest.approx(40e6 / 7)


def test_a_cut_chunk_warns_and_marks_a_gap_before_the_next_file(opened):
    (opened.folder / "b.dat").write_bytes(b"\x08\x09")
    xml = document(block(chunk(countwords=2)), FILE + FILE.replace("a.dat", "b.dat"))
    with pytest.warns(UserWarning, match="ends inside|not continuous") as caught:
        capture = opened(xml, b"\x01\x02\x03")
    assert len(caught) == 2
    assert capture.read().tolist() == [[1, 2, 8, 9]]
    assert [segment.after_gap for segment in capture.segments] == [False, True]


@pytest.mark.parametrize("url", ["../a.dat", "/data/a.dat", "C:\\data\\a.dat", "file:///x/a.dat"])
def test_data_is_sought_only_beside_the_metadata(opened, url):
    capture = opened(document(files=FILE.replace("a.dat", url)))
    assert capture.files[1] == opened.folder / "a.dat"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_other_writers_spellings(opened, encoding):
    xml = document(block(chunk(endian="N", wordshift="L"))).replace("sizeword", "sizeWord")
    xml = '\n<?xml version="1.0" encoding="UTF-8"?><!-- José -->' + xml.replace("format=", "units=")
    assert opened(xml, encoding=encoding).sample_rate == 2.5e6


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        (document()[:-5], "not well-formed"),
        ("<svg/>", "not ION"),
        (document() + " " * 2**20, "over the limit of 1 MiB"),
        (document(files="<include>b.xml</include>" + FILE), "<include> is not supported"),
        (document(files=""), "describes no <file>"),
        (document(files=FILE.replace("a.dat", "gone.dat")), "gone.dat is missing"),
        (document(files=FILE.replace("a.dat", "a\nb")), "not a file name"),
        (document(files=FILE * 2), "same <file> twice"),
        (document().replace(BAND, ""), "<band id='B'> is referred to, but never defined"),
        (document().replace(">2.5<", ">2,5<"), "<freqbase> must be a frequency"),
        (document().replace(">2.5<", ">NaN<"), "<freqbase> must be a frequency"),
        (document().replace(">2.5<", ">0<"), "above zero"),
        (document().replace(' format="MHz"', ""), "<freqbase> needs a unit"),
        (document(block(chunk(stream(encoding="ALAW")))), "'ALAW' at 8 bits is not supported"),
        (document(block(chunk(stream(encoding="SIGN")))), "'SIGN' at 8 bits is not supported"),
        (document(block(chunk(stream(format="I")))), "<format>"),
        (document(block(chunk(stream(format="IQ")))), "needs 16 <packedbits>"),
        (document(block(chunk(stream(packedbits=9)))), "exceed the 8 bits"),
        (document(block(chunk(stream(quantization=4)))), "<alignment> must be Left or Right"),
        (document(block(chunk(stream(quantization=3, packedbits=3)))), "<padding> must be"),
        (document(block(chunk(stream(ratefactor=10**12)))), "<ratefactor>.* whole number"),
        (document(block(chunk(stream() * 2, countwords=2))), "two streams of a lump"),
        (document(block(chunk(countwords=2**16, sizeword=8))), "over 65,536 bytes"),
        (document(block(chunk(endian="Middle"))), "<endian> must be"),
        (document(block(cycles=1) * 2), "several blocks of a lane: not supported"),
        (document(block() + block(chunk(stream("B")))), "each needs its <cycles>"),
        (
            document('<block id="b"/>' * 999, FILE + '<block id="b">' + chunk() * 999 + "</block>"),
            "references expand",
        ),
    ],
    ids=lambda value: value[-24:],
)
def test_bad_metadata_gets_one_line_that_names_the_cause(opened, xml, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message) as caught:
        opened(xml, stream="A")
    assert "a.sdrx" in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused_unread(opened, encoding):
    (opened.folder / "rate.txt").write_text("2.5")
    for definition in ['"2.5"', f'SYSTEM "{(opened.folder / "rate.txt").as_uri()}"']:
        xml = f"<!DOCTYPE m [<!ENTITY r {definition}>]>" + document().replace(">2.5<", ">&r;<")
        with pytest.raises(ValueError, match="XML entities"):
            opened(xml, encoding=encoding)
