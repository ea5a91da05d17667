"""What the Wi-Fi receiver returns."""

from dataclasses import dataclass

LEGACY, HT, VHT, HE = "802.11a/g", "802.11n", "802.11ac", "802.11ax"


@dataclass(frozen=True)
class WifiPacket:
    """A packet whose header was valid, or one frame of an 802.11n aggregate.

    Attributes:
        start: The first sample of the short training, by the strongest path.
        rate_mbps, length: The rate and the number of bytes that the header states; 0 if unknown.
        payload: The MAC frame with its check sum. Unless `crc_ok`, it is a best guess, or empty if
            the packet was cut short or is `unsupported`.
        frequency_offset: In cycles a sample.
        snr_db: The signal over the noise and the transmitter's distortion, before the ADC.
        standard: "802.11a/g", "802.11n", "802.11ac" or "802.11ax".
        mcs, short_gi, aggregated: What an 802.11n header states. The frames of an aggregate have
            one `start`, and each its own `length`.
        unsupported: Why the payload was not read, such as "LDPC".
    """

    start: int
    rate_mbps: float
    length: int
    payload: bytes
    crc_ok: bool
    frequency_offset: float
    snr_db: float
    standard: str = LEGACY
    mcs: int | None = None
    short_gi: bool = False
    aggregated: bool = False
    unsupported: str = ""
