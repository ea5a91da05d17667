"""One SigMF recording: its metadata, and the samples in its dataset."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....core import checks
from ...capture import Capture
from ...readers import MAX_CHANNELS, Chain, Extent, Reader
from ...text import parse_time_ns, time_resolution_s
from ...timeline import Segment, Timeline, timeline
from ..raw import RawFormat, raw_reader, sample_bits

MAX_SEGMENTS = 1 << 16
START = "core:sample_start"
_OWN_RATE = "sdrangel:sample_rate"
# Only what bears on the samples is validated: a slip in the licence should not lock them away.
_GLOBAL_KEYS = ("datatype", "sample_rate", "num_channels", "offset", "dataset", "trailing_bytes")
_CAPTURE_KEYS = ("sample_start", "frequency", "global_index", "header_bytes")


def open_recording(
    source: Path, name: str, metadata: Any, find_dataset: Callable[[str | None], Extent]
) -> Capture:
    """`find_dataset` takes the name of the dataset, where the metadata gives one."""
    metadata = _with_zero_starts(metadata)
    _validate(name, metadata)
    fields = metadata["global"]
    channels = fields.get("core:num_channels", 1)
    channels = checks.integer(f"core:num_channels in {name}", channels, 1, MAX_CHANNELS)
    if fields.get("core:metadata_only") is True and "core:dataset" not in fields:
        raise ValueError(f"{name} is marked core:metadata_only: it comes without samples")
    try:
        layout = RawFormat(fields["core:datatype"], channels=channels)
    except ValueError:
        raise ValueError(f"{name}: {fields['core:datatype']!r:.40} is no SigMF datatype") from None
    _warn_of_extensions(name, fields.get("core:extensions"))

    captures, annotations = metadata.get("captures", []), _annotations(name, metadata)
    first = int(fields.get("core:offset", 0))
    captures, annotations = _from_first(captures, first), _from_first(annotations, first)

    dataset = find_dataset(fields.get("core:dataset"))
    size = max(dataset.size - int(fields.get("core:trailing_bytes", 0)), 0)
    reader = _reader(replace(dataset, size=size), layout, captures)
    if any(item[START] > reader.length for item in [*captures, *annotations]):
        warnings.warn(
            f"{dataset.path} ends before samples that its metadata describes: it is truncated",
            stacklevel=2,
        )
    rate = fields.get("core:sample_rate")
    rate = None if rate is None else checks.positive(f"core:sample_rate in {name}", rate)
    if len({repr(item[_OWN_RATE]) for item in captures if _OWN_RATE in item}) > 1:
        warnings.warn(
            f"{name} changes its {_OWN_RATE} from segment to segment, but all are read at one rate",
            stacklevel=2,
        )
    return Capture(
        reader,
        tuple(dict.fromkeys([source, dataset.path])),
        f"SigMF {layout.datatype}",
        rate,
        annotations=tuple(annotations),
        **_timeline(name, [item for item in captures if item[START] < reader.length], rate),
    )


def _with_zero_starts(metadata: Any) -> Any:
    """SDRangel's writer leaves out every field that is 0, which only a first start can be."""
    for key in ("captures", "annotations") if isinstance(metadata, dict) else ():
        items = metadata.get(key)
        if isinstance(items, list) and items and isinstance(items[0], dict):
            metadata = metadata | {key: [{START: 0} | items[0], *items[1:]]}
    return metadata


def _validate(name: str, metadata: Any) -> None:
    try:
        from jsonschema import ValidationError
        from sigmf.validate import validate
    except ImportError as error:
        raise ImportError(
            f"reading {name} needs the sigmf package: pip install sigmf. Without it, read the "
            ".sigmf-data file as raw samples by giving its format and rate"
        ) from error
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError(f'{name} is not SigMF metadata: it lacks the "global" object')
    captures = metadata.get("captures", [])
    if not isinstance(captures, list) or len(captures) > MAX_SEGMENTS:
        raise ValueError(f'{name}: "captures" must be a list of at most {MAX_SEGMENTS:,} segments')
    essentials = {
        "global": _only(metadata["global"], _GLOBAL_KEYS) | {"core:version": "1.2.0"},
        "captures": [_only(item, _CAPTURE_KEYS) for item in captures],
        "annotations": [],
    }
    try:
        validate(essentials)
    except ValidationError as error:
        place = "".join(f"{part}: " for part in list(error.absolute_path)[-1:])
        raise ValueError(f"{name} is not valid SigMF: {place}{error.message:.200}") from None


def _only(item: Any, keys: tuple[str, ...]) -> Any:
    if not isinstance(item, dict):
        return item
    return {f"core:{key}": item[f"core:{key}"] for key in keys if f"core:{key}" in item}


def _warn_of_extensions(name: str, extensions: Any) -> None:
    for extension in extensions if isinstance(extensions, list) else []:
        if isinstance(extension, dict) and extension.get("optional") is False:
            warnings.warn(
                f"{name} requires the extension {extension.get('name')!r:.40}, which is not "
                "supported: the samples are read as core:datatype says",
                stacklevel=2,
            )


def _annotations(name: str, metadata: dict[str, Any]) -> list[dict[str, Any]]:
    listed = metadata.get("annotations", [])
    usable = [
        item
        for item in (listed if isinstance(listed, list) else [])
        if isinstance(item, dict) and type(item.get(START)) in (int, float)
        if 0 <= item[START] < 2**63
    ]
    if listed and (not isinstance(listed, list) or len(usable) < len(listed)):
        warnings.warn(f"{name}: annotations without a valid {START} are left out", stacklevel=2)
    return sorted(usable, key=lambda item: item[START])


def _from_first(items: list[dict[str, Any]], first: int) -> list[dict[str, Any]]:
    """Indices are absolute by the standard, but some writers count a list from the dataset."""
    first = first if all(item[START] >= first for item in items) else 0
    return [item | {START: int(item[START]) - first} for item in items]


def _reader(dataset: Extent, layout: RawFormat, captures: list[dict[str, Any]]) -> Reader:
    """A segment's header lies where its first sample otherwise would."""
    end = dataset.offset + dataset.size
    extents, offset, sample = [], dataset.offset, 0
    for item in captures:
        if header := int(item.get("core:header_bytes", 0)):
            size = min((item[START] - sample) * sample_bits(layout) // 8, end - offset)
            extents.append(Extent(dataset.path, offset, size))
            offset, sample = min(offset + size + header, end), item[START]
    extents.append(Extent(dataset.path, offset, end - offset))
    return Chain([raw_reader(extent, layout) for extent in extents])


def _timeline(name: str, captures: list[dict[str, Any]], rate: float | None) -> Timeline:
    segments, lead = {0: Segment(0)}, None
    losses: dict[int, int] = {}
    for item in captures:
        start, frequency_hz = item[START], item.get("core:frequency")
        if frequency_hz is not None:
            frequency_hz = checks.finite(f"core:frequency in {name}", frequency_hz)
        time_ns = parse_time_ns(str(item.get("core:datetime")))
        if time_ns is None and "core:datetime" in item:
            warnings.warn(
                f"{name}: core:datetime {item['core:datetime']!r:.40} is ignored, as it is not a "
                "time like 2024-05-17T09:30:00Z",
                stacklevel=2,
            )
        # The radio's own count runs further ahead of the file's once samples are lost.
        last_lead, lead = lead, int(item.get("core:global_index", start)) - start
        after_gap = False
        if start > 0 and last_lead is not None:
            after_gap = lead != last_lead
            if "core:global_index" in item and lead >= last_lead:
                losses[start] = lead - last_lead
        segments[start] = Segment(start, frequency_hz, time_ns, after_gap)
    # One writer has one clock, but may leave off the zeros at the end of a time.
    stamps = [time_resolution_s(str(item.get("core:datetime"))) for item in captures]
    return timeline(segments.values(), rate, min(stamps, default=0.0), losses)
