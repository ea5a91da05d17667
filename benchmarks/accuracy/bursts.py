"""The figures of docs/packets.md on shaped pulses."""

import sys
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
from flowgraphs import run_block
from links import QPSK
from stock_bursts import PILOTS, SHAPE, digitize, least_squares_bits, send

CHANNELS, FRAMES, PAYLOAD = 50, 4, 1000

if __name__ == "__main__":
    links = [send(seed, FRAMES, PAYLOAD) for seed in range(100, 100 + CHANNELS)]
    for bits in 1, 2:
        ours, peer, pdus = [], [], []
        for link in links:
            adc, samples = digitize(link.analog, bits)
            results = run_block(
                qt.symbol_detector(PILOTS, adc, None, QPSK, PAYLOAD, **SHAPE), samples
            )
            ours.append(np.mean((results.streams[0] > 0) != link.bits.ravel()))
            peer.append(np.mean(least_squares_bits(link, samples) != link.bits))
            pdus += [keys for keys, _ in results.pdus]
        print(
            f"{bits} bits: {len(pdus)} frames of {CHANNELS * FRAMES},",
            f"{np.mean([pdu['trusted'] for pdu in pdus]):.1%} trusted;",
            f"bit errors {np.mean(ours):.1e},",
            f"stated {np.mean([pdu['bit_error_rate'] for pdu in pdus]):.1e},",
            f"least squares {np.mean(peer):.1e}, ratio {np.mean(ours) / np.mean(peer):.2f}",
        )
