"""The QZSS L1 C/A signal, which is that of GPS with other codes."""

from dataclasses import replace

from .gps import L1CA, gold_code

# The chips by which G2 is delayed for PRN 193 to 202, which RINEX calls J01 to J10.
_G2_DELAYS = (339, 208, 711, 189, 263, 537, 663, 942, 173, 900)

QZSS_L1CA = replace(
    L1CA, system="J", prns=range(1, 11), code=lambda number: gold_code(_G2_DELAYS[number - 1])
)
