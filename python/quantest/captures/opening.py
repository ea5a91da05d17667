"""Telling the formats apart: by the user's word, metadata nearby, a signature or a name."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..core import checks
from ..core.files import PathLike
from .capture import Capture, StreamChoice
from .file_names import facts_in_name
from .formats import file_meta, sdriq, text_samples, wav
from .formats.raw import RawFormat, format_of_extension, named_format, open_raw, pipe_raw
from .pipe import Pipe
from .readers import MAX_CHANNELS, file_size
from .text import starts_as_xml

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_SIGNATURES: dict[str, Callable[[bytes], bool]] = {
    "npy": lambda head: head.startswith(b"\x93NUMPY"),
    "mat73": lambda head: head[512:].startswith(_HDF5_MARK),
    "mat": lambda head: head.startswith(b"MATLAB 5.0 MAT-file"),
    "tart": lambda head: head.startswith(_HDF5_MARK),
    "wav": wav.is_wav,
    "sdriq": sdriq.is_sdriq,
    "file-meta": file_meta.is_header,
}
_KIND_OF_EXTENSION = {
    ".npy": "npy",
    ".mat": "mat",
    ".sdriq": "sdriq",
    **dict.fromkeys((".wav", ".rf64"), "wav"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "text"),
    **dict.fromkeys((".h5", ".hdf", ".hdf5"), "tart"),
    **dict.fromkeys((".sigmf", ".sigmf-meta", ".sigmf-collection"), "sigmf"),
    **dict.fromkeys((".sdrx", ".smfx", ".xml"), "ion"),
}
_WITH_STREAMS = ("mat", "mat73", "file-meta", "sigmf", "ion")
_PIPED_SIGNATURE_BYTES = 520
_LATEST_NS = 2**32 * 10**9  # in 2106
_HIGHEST_HZ = 1e15  # beyond light
_COMPRESSED = (".gz", ".xz", ".bz2", ".zst", ".zip", ".npz")


def open_capture(
    path: PathLike,
    format: str | RawFormat | None = None,
    sample_rate: float | None = None,
    stream: StreamChoice = None,
    *,
    if_hz: float | None = None,
) -> Capture:
    """Open a recording without loading it.

    Args:
        path: A raw file, WAV, .sdriq, GNU Radio's File Meta, SigMF, ION metadata or its data
            file, text, .npy, .mat or TART's HDF5.
        format: Reads the file as bare samples: a type such as "ci8", a preset such as "rtl-sdr"
            or a `RawFormat`; or as a list of numbers: "text-real" or "text-iq". By default the
            metadata, the first bytes or the name decides.
        sample_rate: Samples a second, in place of any that the file states.
        stream: The id of an ION stream, the name of a SigMF recording or a MATLAB variable.
            Several, in a list or joined by commas, become the channels of one capture.
        if_hz: The intermediate frequency, in place of any that the file states.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "packed.bin")
    ...     _ = path.write_bytes(bytes([0x1B]))
    ...     open_capture(path, "ri2").read().tolist()
    [[1.0, 3.0, -3.0, -1.0]]
    """
    path = Path(path)
    return _completed(_open(path, format, stream), path, sample_rate, if_hz)


def open_pipe(
    pipe: Pipe,
    format: str | RawFormat | None,
    sample_rate: float | None,
    stream: StreamChoice,
    if_hz: float | None,
) -> Capture:
    """As `open_capture`, for the formats that can be read in one pass: raw, WAV and .sdriq."""
    _refuse_stream(pipe.path, stream)
    if format in text_samples.FORMATS:
        raise ValueError("text cannot come through a pipe: save it to a file first")
    layout = named_format(format) if isinstance(format, str) else format
    head = pipe.head(_PIPED_SIGNATURE_BYTES)
    kind = next((kind for kind, matches in _SIGNATURES.items() if matches(head)), None)
    if layout and kind and not layout.header_bytes:
        _warn_of_own_format(pipe.path, kind, layout)
    if not (layout or kind):
        layout = implied_format(pipe.path)
    if layout:
        capture = pipe_raw(pipe, layout)
    elif kind in ("wav", "sdriq"):
        capture = wav.pipe_wav(pipe) if kind == "wav" else sdriq.pipe_sdriq(pipe)
    elif head:
        raise ValueError(
            f"{pipe.path} is a pipe, which can carry raw samples, WAV or .sdriq: give --format, "
            "such as cu8 for rtl_sdr or ci8 for hackrf_transfer, or save it to a file first"
        )
    else:
        raise ValueError(f"nothing came through {pipe.path}: check the program that feeds it")
    return _completed(replace(capture, _pipe=pipe), pipe.path, sample_rate, if_hz)


def _completed(
    capture: Capture, path: Path, sample_rate: float | None, if_hz: float | None
) -> Capture:
    """Checked, and with what its name and the user add."""
    capture = _with_facts_in_name(_without_absurd_facts(capture), path)
    checks.integer(f"the number of channels in {path}", capture.channels, 1, MAX_CHANNELS)
    if not capture.available(0, 1):
        raise ValueError(f"{path} holds no whole sample: check that the recording succeeded")
    if sample_rate is not None:
        rate = checks.positive("sample_rate", sample_rate)
        if capture.has_sample_rate and abs(rate / capture.sample_rate - 1) > 1e-3:
            warnings.warn(
                f"{path} states {capture.sample_rate:.9g} samples a second; using the "
                f"{rate:.9g} given",
                stacklevel=3,
            )
        capture = replace(capture, _sample_rate=rate)
    if if_hz is not None:
        capture = replace(capture, if_hz=checks.finite("if_hz", if_hz))
    if capture.breaks:
        warnings.warn(
            f"{path} is not continuous: it has {len(capture.breaks):,} gap(s) or retune(s), the "
            f"first before sample {capture.breaks[0].start:,}",
            stacklevel=3,
        )
    return replace(capture, files=tuple(file.absolute() for file in capture.files))


def container(path: Path) -> str | None:
    """The kind of a file that describes itself, by its first bytes or else its extension."""
    if kind := _signature(path):
        return kind
    if path.suffix.lower() in _COMPRESSED:
        raise ValueError(f"{path} is compressed, which is not supported: unpack it first")
    return _KIND_OF_EXTENSION.get(path.suffix.lower())


def implied_format(path: Path) -> RawFormat | None:
    """The layout that a file's name gives, unless its first bytes show that it is not raw."""
    if path.is_file() and _signature(path):
        return None
    datatype = facts_in_name(path).datatype
    return format_of_extension(path) or (RawFormat(datatype) if datatype else None)


def _signature(path: Path) -> str | None:
    file_size(path)
    with path.open("rb") as file:
        head = file.read(4096)
    kind = next((kind for kind, matches in _SIGNATURES.items() if matches(head)), None)
    return kind or (
        "ion" if starts_as_xml(path) else "text" if text_samples.is_text(head) else None
    )


def _open(path: Path, format: str | RawFormat | None, stream: StreamChoice) -> Capture:
    if not isinstance(format, str | RawFormat | None):
        raise ValueError(f"format must be a name such as 'ci8' or a RawFormat, not {format!r}")
    if not path.exists() and (sigmf_meta := Path(f"{path}.sigmf-meta")).exists():
        path = sigmf_meta
    if format is not None:
        _refuse_stream(path, stream)
        return _open_as_told(path, format)
    kind = container(path)
    if kind not in ("sigmf", "ion") and (capture := _open_by_neighbour(path, stream)):
        return capture
    if kind not in _WITH_STREAMS:
        _refuse_stream(path, stream)
    if kind:
        return _open_container(path, kind, stream)
    if layout := implied_format(path):
        return open_raw(path, layout)
    raise ValueError(
        f"the format of {path} is unknown: open its metadata, or give --format (format= in "
        "Python), such as ci8, cu8, ci16, cf32, ri8 or a preset"
    )


def _refuse_stream(path: Path, stream: StreamChoice) -> None:
    if stream is not None:
        raise ValueError(f"{path} has no named streams: leave the stream out")


def _open_as_told(path: Path, format: str | RawFormat) -> Capture:
    if isinstance(format, str) and (name := format.strip().lower()) in text_samples.FORMATS:
        file_size(path)
        return text_samples.open_text(path, name)
    layout = named_format(format) if isinstance(format, str) else format
    kind = _signature(path)
    if not layout.header_bytes:
        if kind == "ion" or path.suffix in (".sigmf-meta", ".sigmf-collection"):
            raise ValueError(f"{path} is metadata, and states its own format: leave the format out")
        if kind or path.suffix.lower() in (".sigmf", *_COMPRESSED):
            _warn_of_own_format(path, kind or path.suffix, layout)
    return open_raw(path, layout)


def _warn_of_own_format(path: Path, kind: str, layout: RawFormat) -> None:
    warnings.warn(
        f"{path} seems to state its own format ({kind}), but all its bytes are read as {layout}, "
        "as told: leave the format out to read it as it says",
        stacklevel=5,
    )


def _open_container(path: Path, kind: str, stream: StreamChoice) -> Capture:
    from .formats import hdf5, matlab, npy  # a raw file's reader need not wait for these
    from .formats.ion.recording import open_ion
    from .formats.sigmf import files as sigmf_files

    openers = {
        "file-meta": lambda: file_meta.open_file_meta(path, stream),
        "ion": lambda: open_ion(path, stream),
        "mat": lambda: matlab.open_mat(path, stream),
        "mat73": lambda: hdf5.open_mat73(path, stream),
        "npy": lambda: npy.open_npy(path),
        "sdriq": lambda: sdriq.open_sdriq(path),
        "sigmf": lambda: sigmf_files.open_sigmf(path, stream),
        "tart": lambda: hdf5.open_tart(path),
        "text": lambda: text_samples.open_text(path, None),
        "wav": lambda: wav.open_wav(path),
    }
    return openers[kind]()


def _open_by_neighbour(path: Path, stream: StreamChoice) -> Capture | None:
    """Open a data file by the metadata beside it, if there is any."""
    from .formats.ion import files as ion_files
    from .formats.ion.recording import open_ion
    from .formats.sigmf import files as sigmf_files

    if metadata := path if path.suffix == sigmf_files.DATA else sigmf_files.find_metadata(path):
        return sigmf_files.open_sigmf(metadata, stream)
    if metadata := file_meta.detached_header(path):
        return file_meta.open_file_meta(metadata, stream)
    if metadata := ion_files.find_metadata(path):
        return open_ion(metadata, stream, only=path)
    return None


def _without_absurd_facts(capture: Capture) -> Capture:
    segments, absurd = [], {}
    for segment in capture.segments:
        if not 0 <= (segment.time_ns or 0) < _LATEST_NS:
            segment, absurd["time"] = segment._replace(time_ns=None), True
        if abs(segment.frequency_hz or 0) > _HIGHEST_HZ:
            segment, absurd["frequency"] = segment._replace(frequency_hz=None), True
        segments.append(segment)
    if absurd:
        warnings.warn(
            f"{capture.files[0]} states an impossible {' and '.join(absurd)}: only the samples "
            "and their rate are used",
            stacklevel=3,
        )
    return replace(capture, segments=tuple(segments))


def _with_facts_in_name(capture: Capture, path: Path) -> Capture:
    """Fill in what the content leaves open."""
    facts, (first, *others) = facts_in_name(path), capture.segments
    if not others:
        first = first._replace(
            frequency_hz=first.frequency_hz or facts.frequency_hz,
            time_ns=facts.time_ns if first.time_ns is None else first.time_ns,
        )
    rate = capture.sample_rate if capture.has_sample_rate else facts.sample_rate
    return replace(capture, _sample_rate=rate, segments=(first, *others))
