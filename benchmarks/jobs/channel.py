"""A real 4x4 channel from 1,000 one-bit pilots, beside Probit, and what a radio adds."""

import numpy as np
import statsmodels.api as sm
from gnuradio import quantest as qt

from harness import Row, measure

FRAMES, PEER_FRAMES, NOISE_STD = 500, 20, 2.0  # 0 dB at each receiver


def compare(kind: str, target: float) -> list[Row]:
    rng, adc = np.random.default_rng(0), qt.Quantizer([0])
    pilots = rng.standard_normal((4, 1000))
    pilots = np.sign(pilots) if kind == "binary" else pilots
    noise = NOISE_STD * rng.standard_normal((FRAMES, 4, 1000))
    received = adc((rng.standard_normal((FRAMES, 4, 4)) @ pilots + noise).astype("f"))

    def ours(method: str, prior: float | None) -> np.ndarray:
        return qt.estimate_channel(received, pilots, adc, NOISE_STD, prior, method).channel

    def peer() -> np.ndarray:
        rows = received[:PEER_FRAMES].reshape(-1, 1000) > 0
        fits = [sm.Probit(row, pilots.T).fit(disp=False).params for row in rows]
        return NOISE_STD * np.reshape(fits, (-1, 4, 4))

    np.testing.assert_allclose(ours("map", None)[:PEER_FRAMES], peer(), atol=1e-4)
    likelihood, peak, mean, probit = measure(
        lambda: ours("map", None), lambda: ours("map", 1.0), lambda: ours("mmse", 1.0), peer
    )
    likelihood_us, peak_us, mean_us = (t.wall_s / FRAMES * 1e6 for t in (likelihood, peak, mean))
    probit_us = probit.wall_s / PEER_FRAMES * 1e6
    return [
        Row(
            f"Maximum likelihood, {kind} pilots",
            f"{likelihood_us:.1f} us a frame",
            f"Probit {probit_us:,.0f} us",
            probit_us / likelihood_us,
            target,
            likelihood.cpu_s,
        ),
        Row(
            f"`mmse`, {kind} pilots",
            f"{mean_us:.1f} us a frame",
            f"our `map` {peak_us:.1f} us",
            mean_us / peak_us,
            3,
            mean.cpu_s,
            at_most=True,
        ),
    ]


def radio_rows() -> list[Row]:
    """Complex 4x4 frames of 1,024 pilots that never repeat, at 2 bits and 10 dB."""
    rng, noise_std = np.random.default_rng(0), 0.4**0.5
    pilots, channel, noise = (
        rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5
        for shape in ((4, 1024), (50, 4, 4), (50, 4, 1024))
    )
    adc = qt.Quantizer.optimal(2, 2.2**0.5)
    still, turning = (
        adc(
            (
                channel @ pilots * np.exp(2j * np.pi * cycles * np.arange(1024)) + noise_std * noise
            ).astype("F")
        )
        for cycles in (0, 0.004)
    )
    plain, *others = measure(
        lambda: qt.estimate_channel(still, pilots, adc, noise_std),
        lambda: qt.estimate_channel(turning, pilots, adc, noise_std, max_frequency_offset=0.01),
        lambda: qt.estimate_channel(still, pilots, adc, None),
    )
    return [
        Row(
            f"A 4x4 channel with its {extra}",
            f"{timing.wall_s / 50 * 1e6:.0f} us a frame",
            f"without {plain.wall_s / 50 * 1e6:.0f} us",
            timing.wall_s / plain.wall_s,
            2,
            timing.cpu_s,
            at_most=True,
        )
        for extra, timing in zip(("frequency offset", "noise level"), others, strict=True)
    ]


def run() -> list[Row]:
    return compare("binary", 400) + compare("Gaussian", 100) + radio_rows()
