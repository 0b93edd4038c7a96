"""The SNR of qiht and recover, with default options, on clean and on awkward problems."""

import numpy as np

import qiht_native as qn

from ..harness import Bench

N, K, MATRICES = 1024, 16, 3
#: Bits, m, the trouble, and the least SNR of qiht and of recover.
CASES = (
    (1, 256, "clean", None, 13),
    (1, 1024, "clean", None, 29.5),
    (2, 256, "clean", None, 23.5),
    (2, 512, "clean", None, None),
    (3, 128, "clean", None, 22.5),
    (4, 256, "clean", None, 37.5),
    (1, 1024, "3% flipped", None, 26),
    (1, 1024, "noise 0.1", None, 22.5),
    (3, 341, "noise 0.1", None, 25),
    (2, 512, "0/1 masks", 23, 27),
    (2, 512, "correlated rows", 13.5, 28),
    (2, 512, "uneven columns", 18, 21),
    (2, 512, "uneven rows", None, None),
)


def trial(bits: int, m: int, trouble: str, count: int, seed: int) -> list[float]:
    """Return the two SNRs, and our coverage and the ideal one."""
    rng = np.random.default_rng([seed, bits, m])
    A, x = rng.standard_normal((m, N)), qn.sparse_signals(N, K, count, rng)
    if trouble == "0/1 masks":
        A = A > 0
    elif trouble == "uneven columns":
        A *= np.geomspace(1, 10, N)
    elif trouble == "uneven rows":
        A *= np.geomspace(1, 100, m)[:, None]
    elif trouble == "correlated rows":
        for i in range(1, m):
            A[i] = 0.9 * A[i - 1] + np.sqrt(1 - 0.9**2) * A[i]
    op = qn.as_operator(A.astype(np.float32))
    z = op.forward(x)
    quantizer = qn.Quantizer.lloyd_max(bits, z.std())
    y = quantizer(z + rng.normal(0, 0.1 * (trouble == "noise 0.1"), z.shape))
    y = np.where(rng.random(y.shape) < 0.03 * (trouble == "3% flipped"), -y, y)
    fast, accurate = qn.qiht(op, y, K, quantizer), qn.recover(op, y, quantizer)
    covered = np.abs(accurate.x - x) < 2 * accurate.std
    noise = float(np.median(accurate.std[np.abs(accurate.x) > 4 * accurate.std]))
    snrs = [qn.snr(x, result.x).mean() for result in (fast, accurate)]
    return [*snrs, covered[x != 0].mean(), ideal_coverage(noise, rng)]


def ideal_coverage(noise: float, rng: np.random.Generator) -> float:
    """Return the coverage of the exact posterior, under the true prior and white noise."""
    x = rng.normal(0, K**-0.5, 10**6)
    seen, gain = x + rng.normal(0, noise, x.shape), 1 / (1 + K * noise**2)
    odds_of_zero = (N / K - 1) / np.sqrt(1 - gain) * np.exp(-gain * seen**2 / (2 * noise**2))
    present = 1 / (1 + odds_of_zero)
    variance = present * gain * (noise**2 + (1 - present) * gain * seen**2)
    return float(np.mean(np.abs(present * gain * seen - x) < 2 * np.sqrt(variance)))


def run(bench: Bench) -> None:
    for bits, m, trouble, *targets in CASES:
        trials = [trial(bits, m, trouble, bench.signals(134), seed) for seed in range(MATRICES)]
        *snrs, covered, ideal = np.mean(trials, axis=0)
        name = f"{bits} bits, m = {m}, {trouble}"
        for solver, snr, target in zip(("qiht", "recover"), snrs, targets, strict=True):
            bench.figure(f"{name}: SNR of {solver}, dB", snr, target)
        if bits > 1:
            bench.figure(f"{name}: non-zero entries within two std", covered, 0.9)
            bench.figure(f"{name}: the same for an exact posterior", ideal)
