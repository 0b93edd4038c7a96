"""tones beside its NumPy twin, against the Cramer-Rao bound, and as the samples grow."""

from collections.abc import Callable

import numpy as np

import qiht_native as qn

from ..harness import Bench

SIZES = np.array([1, 0.7, 0.4])


def scenes(count: int, n: int, snr: float) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Draw three tones at least two bins apart, in noise, with unit variance in I and in Q."""
    rng = np.random.default_rng(0)
    drawn = rng.uniform(-0.5, 0.5, (2 * count + 20, 3))
    gaps = np.abs((drawn - np.roll(drawn, 1, axis=1) + 0.5) % 1 - 0.5).min(axis=1)
    frequencies, noise = drawn[gaps > 2 / n][:count], (1 + 10 ** (snr / 10)) ** -0.5
    amplitudes = SIZES * np.exp(2j * np.pi * rng.random((count, 3)))
    amplitudes *= np.sqrt(2 * (1 - noise**2)) / np.linalg.norm(SIZES)
    z = np.sum(amplitudes[..., None] * np.exp(2j * np.pi * frequencies[..., None] * range(n)), 1)
    return frequencies, amplitudes, noise, z + rng.normal(0, noise, (count, 2 * n)).view(complex)


def finder(y: np.ndarray, bits: int, scale: float = 1, options: dict | None = None) -> Callable:
    quantizer = qn.Quantizer.lloyd_max(bits, scale)
    return lambda: qn.tones(y, quantizer, threads=1, **options or {})


def accuracy(bench: Bench, bits: int, n: int, snr: float) -> None:
    frequencies, amplitudes, noise, z = scenes(bench.signals(512), n, snr)
    name, q = f"{bits} bits, {n} samples, {snr} dB", qn.Quantizer.lloyd_max(bits)
    y = q(z)
    *other, seconds = bench.race(name, bench.versions(finder, y, bits)).values()
    for theirs in other:
        bench.figure(f"{name}: over the other version", theirs / seconds, 1)
    found = qn.tones(y, q)
    right = found.count == 3
    errors = found.frequencies[right, :3, None] - frequencies[right, None]
    errors = np.abs((errors + 0.5) % 1 - 0.5)
    pairs = zip(frequencies[right], amplitudes[right], strict=True)
    bounds = [qn.theory.tone_bound(n, f, a, q, noise) for f, a in pairs]
    excess = 10 * np.log10(np.mean((errors.min(axis=1) / bounds) ** 2))
    within = np.mean(errors.min(axis=2) < 2 * found.frequency_std[right, :3])
    bench.figure(f"{name}: ms", 1e3 * seconds / len(y))
    bench.figure("  the right count, %", 100 * right.mean(), 97)
    bench.figure("  dB over the bound", excess, 1, most=True)
    bench.figure("  within two frequency_std, %", 100 * within, 90)


def run(bench: Bench) -> None:
    for row in [(1, 256, 10), (1, 1024, 20), (2, 256, 10), (3, 256, 20), (4, 64, 20)]:
        accuracy(bench, *row)
    q, count = qn.Quantizer.lloyd_max(2), bench.signals(256)
    short, long = (q(scenes(count, n, 10)[3]) for n in (256, 2560))
    contenders = {
        "NumPy twin, an eighth": lambda: qn.reference.tones(short[: count // 8], q),
        "tones": lambda: qn.tones(short, q, threads=1),
        "two threads": lambda: qn.tones(short, q, threads=2),
        "ten times the samples": lambda: qn.tones(long, q, threads=1),
    }
    twin, ours, two, ten = bench.race("three tones in 256 samples", contenders, rounds=2).values()
    bench.figure("tones over its NumPy twin", 8 * twin / ours, 100)
    bench.figure("tones: two threads over one", ours / two, 1.7)
    bench.figure("tones: time for ten times the samples", ten / ours, 15, most=True)
