"""The table of docs/estimators.md: error against the bound, and coverage of the error bars."""

import numpy as np
from gnuradio import quantest as qt

RUNS = 2000
SIGN, THREE_BITS = qt.Quantizer([0]), qt.Quantizer.uniform(3, 0.5)
rng = np.random.default_rng(0)


def noise(shape: tuple[int, ...], is_complex: bool = False) -> np.ndarray:
    return rng.normal(size=(*shape, 2)) @ (np.array([1, 1j]) / np.sqrt(2) if is_complex else [1, 0])


def report(name: str, error: np.ndarray, std: np.ndarray, crb: float, trusted: np.ndarray) -> None:
    ratio = np.sqrt(np.mean(np.abs(error) ** 2) / crb)
    covered = np.mean(np.abs(error) <= 2 * std)
    print(f"| {name} | {ratio:.2f} | {covered:.0%} | {np.mean(trusted):.0%} |", flush=True)


def onebit(name: str, channel: list[complex], pilots: np.ndarray, noise_std: float) -> None:
    signal = np.array([channel]) @ pilots
    received = SIGN(signal + noise_std * noise((RUNS, *signal.shape), np.iscomplexobj(signal)))
    e = qt.estimate_onebit(received, pilots, noise_std)
    crb = qt.channel_crb([channel], pilots, SIGN, noise_std).mean()
    report(f"1 bit, {name}", e.channel - channel, e.std, crb, e.trusted)


def blind(noise_std: float, length: int, known: bool = False) -> None:
    adc = qt.Quantizer.uniform(2, 1) if known else THREE_BITS
    received = adc(rng.choice([-1.0, 1.0], (RUNS, length)) + noise_std * noise((RUNS, length)))
    e = qt.estimate_blind(received, adc, noise_std if known else None)
    crb = qt.blind_crb(1, noise_std, adc, length, noise_known=known)[0]
    name = f"blind gain, {'2 bits, known ' if known else ''}noise {noise_std}, n = {length:,}"
    report(name, e.gain - 1, e.gain_std, crb, e.trusted)


def tone() -> None:
    def model(time: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return theta[0] * np.cos(theta[1] * time + theta[2])

    time, truth = np.arange(-200, 200), np.array([1, 0.5, 0.3])
    runs = [
        qt.estimate(signs, model, [0.5, 0.503, 0], SIGN, 1, data=time)
        for signs in SIGN(model(time, truth) + noise((RUNS, time.size)))
    ]
    found, std, trusted = np.array([(e.theta[1], e.std[1], e.trusted) for e in runs]).T
    crb = qt.fisher_information(model, truth, SIGN, 1, data=time).crb[1]
    report(
        "general, a tone's frequency from signs, noise 1, n = 400", found - 0.5, std, crb, trusted
    )


if __name__ == "__main__":
    bpsk = qt.make_pilots("bpsk", 2, 200)
    print("| case | RMSE / root CRB | within 2 deviations | trusted |\n|---|---|---|---|")
    for level in (2, 1, 0.5, 0.33):
        onebit(f"one tap, noise {level}", [1], bpsk[:1], level)
    onebit("taps 0.6 and 0.25, noise 1", [0.6, 0.25], qt.delay_pilots(bpsk[0], 2), 1)
    onebit("QPSK, noise 1", [0.8 + 0.6j], qt.make_pilots("qpsk", 1, 200), 1)
    for case in [(0.15, 1000), (0.25, 1000), (0.5, 100), (0.5, 1000), (1, 1000), (1, 10_000)]:
        blind(*case)
    blind(2, 1000)
    blind(1, 1000, known=True)
    tone()
