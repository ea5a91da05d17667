"""Telling the formats apart. Each one's module loads only when a file needs it."""

import warnings
from dataclasses import replace
from pathlib import Path

from ..core import checks
from ..core.files import PathLike
from .capture import Capture, StreamChoice
from .formats.raw import RawFormat, format_of_extension, named_format, open_raw
from .readers import MAX_CHANNELS, file_size
from .text import starts_as_xml

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_KIND_OF_EXTENSION = {
    ".npy": "npy",
    ".mat": "mat",
    **dict.fromkeys((".h5", ".hdf", ".hdf5"), "tart"),
    **dict.fromkeys((".sigmf", ".sigmf-meta", ".sigmf-collection"), "sigmf"),
    **dict.fromkeys((".sdrx", ".smfx", ".xml"), "ion"),
}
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
        path: A raw file, SigMF, ION metadata or its data file, .npy, .mat or TART's HDF5.
        format: Reads the file as bare samples: a type such as "ci8", a preset such as "rtl-sdr"
            or a `RawFormat`. By default the metadata or the extension decides.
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
    capture = _open(path, format, stream)
    checks.integer(f"the number of channels in {path}", capture.channels, 1, MAX_CHANNELS)
    if not capture.length:
        raise ValueError(f"{path} holds no whole sample: check that the recording succeeded")
    if sample_rate is not None:
        rate = checks.positive("sample_rate", sample_rate)
        if capture.has_sample_rate and abs(rate / capture.sample_rate - 1) > 1e-3:
            warnings.warn(
                f"{path} states {capture.sample_rate:.9g} samples a second; using the "
                f"{rate:.9g} given",
                stacklevel=2,
            )
        capture = replace(capture, _sample_rate=rate)
    if if_hz is not None:
        capture = replace(capture, if_hz=checks.finite("if_hz", if_hz))
    if gaps := [segment.start for segment in capture.segments if segment.after_gap]:
        warnings.warn(
            f"{path} is not continuous: it has {len(gaps):,} gap(s), the first before sample "
            f"{gaps[0]:,}",
            stacklevel=2,
        )
    return replace(capture, files=tuple(file.absolute() for file in capture.files))


def container(path: Path) -> str | None:
    """The kind of a file that describes itself, by its first bytes or else its extension."""
    file_size(path)
    if path.suffix.lower() in _COMPRESSED:
        raise ValueError(f"{path} is compressed, which is not supported: unpack it first")
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head[512:] == _HDF5_MARK:
        return "mat73"
    if head.startswith(_HDF5_MARK):
        return "tart"
    return "ion" if starts_as_xml(path) else _KIND_OF_EXTENSION.get(path.suffix.lower())


def _open(path: Path, format: str | RawFormat | None, stream: StreamChoice) -> Capture:
    if not isinstance(format, str | RawFormat | None):
        raise ValueError(f"format must be a name such as 'ci8' or a RawFormat, not {format!r}")
    layout = named_format(format) if isinstance(format, str) else format
    if not path.exists() and (sigmf_meta := Path(f"{path}.sigmf-meta")).exists():
        path = sigmf_meta
    kind = container(path)
    if kind and layout and not layout.header_bytes:
        raise ValueError(f"{path} states its own format: leave the format out")
    layout = layout or (None if kind else format_of_extension(path))
    if stream is not None and (layout or kind in ("npy", "tart")):
        raise ValueError(f"{path} has no named streams: leave the stream out")
    if layout:
        return open_raw(path, layout)
    if kind in ("npy", "mat"):
        from .formats import arrays

        return arrays.open_npy(path) if kind == "npy" else arrays.open_mat(path, stream)
    if kind in ("tart", "mat73"):
        from .formats import hdf5

        return hdf5.open_tart(path) if kind == "tart" else hdf5.open_mat73(path, stream)
    return _open_described(path, kind, stream)


def _open_described(path: Path, kind: str | None, stream: StreamChoice) -> Capture:
    """Open metadata, or a data file by the metadata beside it."""
    from .formats import ion, sigmf_files

    if kind == "sigmf" or path.suffix == sigmf_files.DATA:
        return sigmf_files.open_sigmf(path, stream)
    if kind == "ion":
        return ion.open_ion(path, stream)
    if metadata := ion.find_metadata(path):
        return ion.open_ion(metadata, stream, only=path)
    if (metadata := path.with_suffix(sigmf_files.META)).exists():
        capture = sigmf_files.open_sigmf(metadata, stream)
        if path in capture.files:
            return capture
    raise ValueError(
        f"the format of {path} is unknown: open its metadata, or give --format (format= in "
        "Python), such as ci8, cu8, ci16, cf32, ri8 or a preset"
    )
