"""Files as desktop SDR programs write them, built from the formats' descriptions."""

import struct
import zlib

NOON = 1_577_880_000  # 2020-01-01 12:00 UTC


def chunk(name, body, length=None):
    stated = len(body) if length is None else length
    return name + struct.pack("<I", stated) + body + bytes(len(body) % 2)


def wav(data, bits=16, encoding=1, tracks=2, before=b"", after=b"", length=None, mark=b"RIFF"):
    frame = tracks * bits // 8
    layout = struct.pack("<HHIIHH", encoding, tracks, 2_048_000, 2_048_000 * frame, frame, bits)
    body = b"WAVE" + before + chunk(b"fmt ", layout) + chunk(b"data", data, length) + after
    return mark + struct.pack("<I", len(body)) + body


def rf64(data, **options):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 0, 0))
    return wav(data, before=sizes, length=0xFFFFFFFF, mark=b"RF64", **options)


def auxi(frequency_hz=100_000_000):
    start = struct.pack("<8H", 2020, 1, 3, 1, 12, 0, 0, 250)
    return chunk(b"auxi", start * 2 + struct.pack("<I", frequency_hz) + bytes(128))


def sdriq(data, bits=16, time=NOON * 1000):
    header = struct.pack("<IQQII", 2_048_000, 100_000_000, time, bits, 0)
    return header + struct.pack("<I", zlib.crc32(header)) + data
