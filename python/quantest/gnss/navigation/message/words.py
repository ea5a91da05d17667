"""Words of 24 data bits and 6 parity bits, ten to a subframe (IS-GPS-200, section 20.3.5).

A run of bits is an integer whose most significant bit is sent first.
"""

WORD_BITS, DATA_BITS, WORDS = 30, 24, 10
SUBFRAME_BITS = WORDS * WORD_BITS
SUBFRAME_S = 6
PREAMBLE = 0b10001011

_ALL_DATA = (1 << DATA_BITS) - 1
# Table 20-XIV: each parity bit sums bit 29 or 30 of the word before, and these data bits.
_PARITY_SUMS = (
    (29, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (30, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (29, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (30, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (30, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (29, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
_PARITY_MASKS = [
    1 << (DATA_BITS + WORD_BITS - earlier) | sum(1 << (DATA_BITS - bit) for bit in bits)
    for earlier, bits in _PARITY_SUMS
]


def add_parity(data: int) -> int:
    """The 300 bits that are sent for a subframe's 240 data bits.

    The last two data bits of words 2 and 10 are chosen so that those words end in two zeros.
    """
    sent = 0
    for index in range(WORDS):
        payload = data >> DATA_BITS * (WORDS - 1 - index) & _ALL_DATA
        word = _word(payload, sent)
        if index in (1, WORDS - 1):
            choices = (_word(payload & ~3 | spare, sent) for spare in range(4))
            word = next(choice for choice in choices if not choice & 3)
        sent = sent << WORD_BITS | word
    return sent


def check_parity(received: int, words: int) -> int | None:
    """The data of a subframe's first words, in either polarity, or None if a check fails."""
    length = words * WORD_BITS
    if is_inverted(received, words):
        received ^= (1 << length) - 1
    data = previous = 0
    for shift in range(length - WORD_BITS, -1, -WORD_BITS):
        word = received >> shift & (1 << WORD_BITS) - 1
        payload = word >> 6 ^ _ALL_DATA * (previous & 1)
        if word != _word(payload, previous):
            return None
        data, previous = data << DATA_BITS | payload, word
    return data if data >> (words * DATA_BITS - 8) == PREAMBLE else None


def is_inverted(received: int, words: int) -> bool:
    """The preamble starts with a one."""
    return not received >> (words * WORD_BITS - 1) & 1


def _word(payload: int, previous: int) -> int:
    """The data are sent inverted after a word that ends in a one."""
    summed = (previous & 3) << DATA_BITS | payload
    word = payload ^ _ALL_DATA * (previous & 1)
    for mask in _PARITY_MASKS:
        word = word << 1 | (summed & mask).bit_count() & 1
    return word
