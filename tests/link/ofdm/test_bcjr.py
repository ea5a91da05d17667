import numpy as np
import pytest
from gnuradio.quantest import _kernels
from scipy.special import logsumexp

STEPS = 12


def codewords():
    """Every input of 12 bits, and its coded bits from a plain shift register."""
    inputs = np.arange(1 << STEPS)[:, None] >> np.arange(STEPS) & 1
    padded = np.pad(inputs, ((0, 0), (6, 0)))
    outputs = [
        sum(padded[:, 6 - delay :][:, :STEPS] for delay in delays) % 2
        for delays in ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))
    ]
    return inputs, np.stack(outputs, -1).reshape(len(inputs), -1)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [5, 0, 2, 1]], ids=["whole", "punctured"])
def test_it_gives_the_posterior_over_all_codewords(simd_target, order):
    rng = np.random.default_rng(0)
    inputs, coded = codewords()
    sent = coded.reshape(len(coded), -1, 6)[..., order].reshape(len(coded), -1)
    llr, prior = (rng.normal(0, 1.5, size).astype(np.float32) for size in (sent.shape[1], STEPS))
    weights = (sent @ llr + inputs @ prior)[:, None]

    def ratios(bits):
        return logsumexp(weights, 0, bits) - logsumexp(weights, 0, 1 - bits)

    decoded, extrinsic = _kernels.decode_convolutional(llr, np.array(order), prior)
    np.testing.assert_allclose(decoded, ratios(inputs), atol=1e-4)
    np.testing.assert_allclose(extrinsic, ratios(sent) - llr, atol=1e-4)


def test_certain_bits_that_contradict_the_code_give_finite_ratios(simd_target):
    llr = np.random.default_rng(0).choice([-np.inf, np.inf], 4000).astype(np.float32)
    results = _kernels.decode_convolutional(llr, np.arange(2), np.zeros(2000, np.float32))
    assert all(np.isfinite(result).all() for result in results)
