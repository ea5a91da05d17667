"""The radio's faults in the simulated link."""

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest.simulation.mimo import MimoChannel

from flowgraphs import run_block

SENT = qt.make_pilots("qpsk", 1, 3000).astype("F")


def test_the_faults_follow_their_formula():
    channel, dc, image = np.array([[1], [0.5j]]), np.array([0.1, -0.2j]), np.array([0.05j, 0.1])
    block = qt.mimo_channel(
        1, 2, 0, channel, block_length=1001, frequency_offset=-0.0123, dc_offset=dc, iq_image=image
    )
    *received, truth = run_block(block, SENT, chunk=700).streams
    turn = np.exp(-2j * np.pi * 0.0123 * np.arange(3000))
    clean = channel @ SENT * turn
    expected = clean + image[:, None] * clean.conj() + dc[:, None]
    np.testing.assert_allclose(received, expected, atol=1e-6)
    np.testing.assert_allclose(truth, turn[500::1001, None] * channel.T, atol=1e-6)


def test_the_phase_runs_on_through_a_change_of_frequency():
    link, parts = MimoChannel(1, 1, 1, 100, 0, np.dtype("F")), []
    link.fix([[1]])
    for frequency in 0.01, -0.03, 0:
        link.set_frequency_offset(frequency)
        parts.append(link(np.ones((1, 30), "F"))[0][0])
    cycles = np.r_[0, np.cumsum(np.repeat([0.01, -0.03, 0], 30))[:-1]]
    np.testing.assert_allclose(np.concatenate(parts), np.exp(2j * np.pi * cycles), atol=1e-6)


def test_a_real_link_takes_a_dc_offset():
    block = qt.mimo_channel(channel=[[2]], dtype=float, dc_offset=0.25)
    np.testing.assert_allclose(run_block(block, SENT.real).streams[0], 2 * SENT[0].real + 0.25)


def test_each_transmitter_has_its_own_offset_and_delay():
    sent, channel = qt.make_pilots("qpsk", 2, 3000).astype("F"), np.array([[1, 0.5, 0.3j, -0.2]])
    offsets, delays = np.array([0.002, -0.01]), [3, 0]
    block = qt.mimo_channel(2, 1, 0, channel, 2, 1001, frequency_offset=offsets, delays=delays)
    received, truth = run_block(block, sent, chunk=700).streams
    turns = np.exp(2j * np.pi * offsets[:, None] * np.arange(3000))
    arrivals = [
        np.convolve(row, np.r_[np.zeros(delay), taps])[:3000]
        for row, delay, taps in zip(sent, delays, channel.reshape(2, 2), strict=True)
    ]
    np.testing.assert_allclose(received, (arrivals * turns).sum(0), atol=1e-6)
    np.testing.assert_allclose(truth, turns[:, 500::1001].T.repeat(2, 1) * channel, atol=1e-6)
