"""The problems on which the constants are tried. None was used to tune them.

Each group is a function that yields (name, trial). A trial solves a batch, and gives an `Outcome`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, lfilter

import qiht_native as qn

from ..sweep import scoring, signals
from ..sweep.converters import CONVERTERS
from ..sweep.instruments import INSTRUMENTS, Size

SWEEP = Size(320, 4, 48)
#: An estimate under this SNR, in dB, is wrong.
WRONG = 3


class Outcome(NamedTuple):
    """Means over the signals of a trial."""

    snr: float
    #: The squared error over what `std` says, in dB; or 0 without a `std`.
    excess: float
    #: The shares that are wrong but not doubtful, and doubtful but not wrong.
    silent: float
    alarmed: float


Trials = Iterator[tuple[str, Callable[[], Outcome]]]


def outcome(x: np.ndarray, estimate: np.ndarray, result: Any, wrong: Any = None) -> Outcome:
    errors = np.sum(np.abs(x - estimate) ** 2, axis=-1) + 1e-30
    snr = np.clip(10 * np.log10(np.sum(np.abs(x) ** 2, axis=-1) / errors + 1e-30), -10, 60)
    std = getattr(result, "std", None)
    excess = 0 if std is None else np.mean(10 * np.log10(errors / (np.sum(std**2, -1) + 1e-30)))
    wrong = snr < WRONG if wrong is None else wrong
    shares = np.mean(wrong & ~result.doubtful), np.mean(~wrong & result.doubtful)
    return Outcome(float(snr.mean()), float(excess), *map(float, shares))


def noise_like(rng: Generator, z: np.ndarray) -> np.ndarray:
    return rng.standard_normal(np.ascontiguousarray(z).view(float).shape).view(z.dtype)


def sensed(
    rng: Generator, A: Any, x: np.ndarray, bits: int, noise: float = 0, flips: float = 0
) -> tuple[np.ndarray, qn.Quantizer]:
    z = qn.as_operator(A).forward(x)
    size = z.real.std()
    quantizer = qn.Quantizer.lloyd_max(bits, scale=size)
    y = quantizer(z + noise * size * noise_like(rng, z))
    return np.where(rng.random(y.shape) < flips, -y, y), quantizer


def recovered(A: Any, y: np.ndarray, quantizer: Any, x: np.ndarray, **options: Any) -> Outcome:
    result = qn.recover(A, y, quantizer, threads=1, **options)
    return outcome(x, result.x, result)


def thresholded(A: Any, y: np.ndarray, quantizer: Any, x: np.ndarray) -> Outcome:
    k = min(int(np.count_nonzero(x[0])), 40)
    result = qn.qiht(A, y, k, quantizer, threads=1, real=np.isrealobj(x))
    return outcome(x, result.x, result)


def random_problems(rng: Generator, count: int) -> Iterator[tuple[str, tuple]]:
    """Yield sparse signals behind random matrices: (A, y, quantizer, x)."""
    n = 600

    def gaussian(m: int) -> np.ndarray:
        return rng.standard_normal((m, n))

    matrices = {
        "plain": gaussian,
        "complex": lambda m: gaussian(m // 2) + 1j * gaussian(m // 2),
        "masks": lambda m: 1.0 * (gaussian(m) > 0),
        "correlated rows": lambda m: lfilter([1], [1, -0.85], gaussian(m), axis=0),
        "uneven rows": lambda m: gaussian(m) * 30 ** rng.random((m, 1)),
        "uneven columns": lambda m: gaussian(m) * 40 ** rng.random(n),
        "dct": lambda m: qn.operators.dct(m, n, int(rng.integers(1000))).to_dense(),
    }
    # (bits, m, k, noise, flips)
    easy = [(1, 500, 9, 0, 0), (2, 280, 11, 0.15, 0), (5, 120, 10, 0, 0)]
    hard = [(1, 160, 7, 0, 0), (3, 110, 12, 0, 0), (3, 260, 9, 0, 0.04), (1, 520, 6, 0.3, 0.02)]
    for name, make in matrices.items():
        for bits, m, k, noise, flips in easy + hard * (name == "plain"):
            A = make(m)
            x = qn.sparse_signals(n, k, count, rng)
            if np.iscomplexobj(A):
                x = x * np.exp(2j * np.pi * rng.random(x.shape))
            yield f"{name}, {bits} bits, m = {m}", (A, *sensed(rng, A, x, bits, noise, flips), x)
    A, x = gaussian(200), qn.sparse_signals(n, 8, count, rng)
    yield "the wrong matrix", (gaussian(200), *sensed(rng, A, x, 2), x)
    columns = 100 ** rng.random(n)
    yield "columns with units", (A * columns, *sensed(rng, A, x, 3), x / columns)
    _, quantizer = sensed(rng, A, x, 3)
    for name, factor in ("too high", 25), ("too low", 0.12):
        yield f"a gain {name}", (A, quantizer(factor * x @ A.T), quantizer, factor * x)


def random(rng: Generator) -> Trials:
    for name, problem in random_problems(rng, 48):
        yield name, partial(recovered, *problem)
    A = rng.standard_normal((140, 500))
    x = abs(qn.sparse_signals(500, 12, 48, rng))
    positive = qn.priors.Sparse(nonnegative=True)
    yield "non-negative", partial(recovered, A, *sensed(rng, A, x, 2), x, prior=positive)
    dither, signs = rng.normal(0, 1, 140), qn.Quantizer.sign()
    yield "dither", partial(recovered, A, signs(x @ A.T + dither), signs, x, dither=dither)
    x = qn.sparse_signals(256, 3, 48, rng)
    between = np.exp(
        2j * np.pi * np.outer(np.arange(256) + rng.uniform(-0.5, 0.5, 256), np.arange(256)) / 256
    )
    x = np.fft.fft(x @ between, norm="ortho")
    A = qn.operators.fourier(256, np.sort(rng.permutation(256)[:128]))
    yield "between the bins", partial(recovered, A, *sensed(rng, A, x, 3), x)


def compressible(rng: Generator) -> Trials:
    n, ops = 480, qn.operators
    operators = {
        "gaussian": ops.gaussian(260, n, 31),
        "dct": ops.dct(260, n, 32),
        "kron": ops.kron(rng.standard_normal((18, 20)), rng.standard_normal((16, 24))),
        "filtered": ops.convolution([1, 0.7, 0.3], 260) @ ops.dct(260, n, 33),
    }
    power_law = rng.permuted(rng.standard_normal((32, n)) / np.arange(1, n + 1), axis=1)
    for name, A in operators.items():
        for kind, x in ("power law", power_law), ("45 entries", qn.sparse_signals(n, 45, 32, rng)):
            for bits, flips in (2, 0), (4, 0.02):
                problem = sensed(rng, A, x, bits, 0.03, flips)
                yield f"{kind}, {name}, {bits} bits", partial(recovered, A, *problem, x)
    support = qn.sparse_signals(n, 30, 3, rng)[:, None] != 0
    for name, alike in ("independent", 0), ("alike", 2):
        x = support * (rng.standard_normal((3, 6, n)) + alike * rng.standard_normal((3, 1, n)))
        A = ops.gaussian(110, n, 34)
        yield (
            f"{name} channels",
            partial(recovered, A, *sensed(rng, A, x, 3), x, prior=qn.priors.Joint()),
        )


def sweep_cells(rng: Generator, sparse: bool, each: int) -> Iterator[tuple[str, tuple]]:
    """Yield the sweep's instruments at another size and seed, behind some of its converters."""
    seed = int(rng.integers(1000, 10**6))
    for instrument in INSTRUMENTS:
        for converter in rng.permutation(list(CONVERTERS))[:each]:
            cell = scoring.measure(instrument, converter, SWEEP, seed)
            if (cell[0].kind == "sparse") == sparse:
                yield f"{instrument}, {converter}", cell


def solved_cell(setup: Any, y: np.ndarray, quantizer: qn.Quantizer) -> Outcome:
    result = scoring.solve(setup, y, quantizer)
    return outcome(setup.x, result.x, result)._replace(snr=scoring.snr(setup, result.x))


def sparse_instruments(rng: Generator) -> Trials:
    for name, cell in sweep_cells(rng, True, 4):
        yield name, partial(solved_cell, *cell)


def sample_instruments(rng: Generator) -> Trials:
    for name, cell in sweep_cells(rng, False, 2):
        yield name, partial(solved_cell, *cell)


def scrambled(rng: Generator) -> Trials:
    """Waveforms behind random operators."""
    A = qn.operators.dct(300, 640, 35)
    learned = qn.priors.Learned.fit(signals.vibrations(rng, 8, 640))
    for make in signals.vowels, signals.vibrations, signals.temperatures:
        x = make(rng, 16, 640)
        x -= x.mean(axis=1, keepdims=True)
        for bits in 1, 3, 6:
            problem = sensed(rng, A, x, bits, 0.02)
            yield (
                f"{make.__name__}, {bits} bits",
                partial(recovered, A, *problem, x, prior=qn.priors.Waveform()),
            )
        if make is signals.vibrations:
            yield "learned", partial(recovered, A, *problem, x, prior=learned)


def qiht(rng: Generator) -> Trials:
    for name, problem in random_problems(rng, 32):
        yield name, partial(thresholded, *problem)
    for name, (setup, y, quantizer) in sweep_cells(rng, True, 2):
        yield name, partial(thresholded, setup.A, y, quantizer, setup.x)


def symbols(rng: Generator) -> Trials:
    # (bits, order, antennas, users, noise)
    links = [
        (1, 4, 48, 10, 0.3),
        (2, 16, 56, 14, 0.1),
        (3, 64, 40, 12, 0.05),
        (4, 16, 20, 16, 0.08),
        (2, 4, 12, 3, 0.5),
    ]
    for bits, order, m, n, noise in links:
        A, prior = rng.standard_normal((m, 2 * n)).view(complex), qn.priors.Symbols.qam(order)
        x = rng.choice(prior.points, (4000, n))
        for flips in 0, 0.01:
            problem = sensed(rng, A, x, bits, noise, flips)
            yield (
                f"{order}-QAM, {bits} bits, flips {flips}",
                partial(recovered, A, *problem, x, prior=prior),
            )
        x = noise_like(rng, x[:100])
        yield (
            f"Gaussian, {bits} bits, m = {m}",
            partial(recovered, A, *sensed(rng, A, x, bits, noise), x, prior=qn.priors.Gaussian()),
        )


def searched(
    y: np.ndarray, quantizer: Any, clean: np.ndarray, true_count: int, **options: Any
) -> Outcome:
    """Search for tones. A result is wrong unless it has the true count, which -1 never is."""
    found = qn.tones(y, quantizer, threads=1, **options)
    flat = len(y), -1
    return outcome(
        clean.reshape(flat), found.signal.reshape(flat), found, found.count != true_count
    )


def tones(rng: Generator) -> Trials:
    def waves(count: int, t: np.ndarray, sizes: Any, frequencies: Any = None) -> np.ndarray:
        if frequencies is None:  # One in each of some equal parts of the band.
            frequencies = (np.arange(len(sizes)) + rng.uniform(0.1, 0.9, (count, len(sizes)))) / (
                2 * len(sizes)
            )
        turns = np.multiply.outer(frequencies, t) + rng.random((count, len(sizes), 1))
        return np.asarray(sizes) @ np.exp(2j * np.pi * turns)

    def trial(
        clean: np.ndarray,
        true_count: int,
        bits: int,
        noise: float,
        colour: tuple = ([1], [1]),
        mask: Any = np.ma.nomask,
        **options: Any,
    ) -> Callable[[], Outcome]:
        added = lfilter(*colour, noise_like(rng, clean))
        z = clean + noise * added / added.real.std()
        quantizer = qn.Quantizer.lloyd_max(bits, scale=z.real.std())
        y = quantizer(z) if mask is np.ma.nomask else np.ma.array(quantizer(z), mask=mask)
        return partial(searched, y, quantizer, clean, true_count, **options)

    t, long = np.arange(300), np.arange(1500)
    for bits, noise in (1, 0.5), (1, 0.05), (2, 0.3), (2, 0.02), (5, 0.1):
        three = waves(120, t, [1, 0.5, 0.25])
        yield f"three, {bits} bits, noise {noise}", trial(three, 3, bits, noise)
        yield f"three real, {bits} bits, noise {noise}", trial(three.real, 3, bits, noise)
    yield "faint", trial(waves(400, t, [0.27]), 1, 3, 1)
    yield "a count", trial(waves(120, t, [1, 0.3, 0.2]), 3, 2, 0.5, count=3)
    yield "too many", trial(waves(10, t, rng.uniform(0.4, 1, 9)), 9, 4, 0.1, max_count=5)
    yield (
        "a band",
        trial(
            waves(120, t, [1, 1, 0.3], np.tile([0.094, 0.4, 0.15], (120, 1))),
            1,
            4,
            0.2,
            band=(0.1, 0.2),
        ),
    )
    yield (
        "close",
        trial(
            waves(160, t, [1, 0.7], rng.uniform(0.1, 0.4, (160, 1)) + np.array([0, 0.8 / 300])),
            2,
            3,
            0.2,
        ),
    )
    yield (
        "a comb",
        trial(waves(4, t, np.ones(36), np.tile(np.arange(36) / 37 - 0.48, (4, 1))), 36, 6, 0.05),
    )
    yield "forty", trial(waves(3, long, 10 ** -rng.random(40)), 40, 3, 0.3)
    colours = {
        "red": ([1], [1, -0.93]),
        "resonant": ([1], [1, -1.1, 0.8]),
        "filtered": butter(5, 0.45),
    }
    for name, colour in colours.items():
        yield f"{name} noise", trial(np.zeros((160, 1500)), 0, 3, 1, colour)
        yield f"two in {name} noise", trial(waves(80, long, [0.6, 0.3]), 2, 4, 1, colour)
    gaps = np.broadcast_to(t % 110 > 55, (80, 300))
    yield "gaps", trial(waves(80, t, [1, 0.6]).real, 2, 3, 0.6, mask=gaps)
    places = np.sort(rng.uniform(0, 300, 160))
    yield (
        "positions",
        trial(waves(80, places, [1, 0.5]), 2, 2, 0.4, positions=places, band=(0, 0.5)),
    )
    for name, sources, errors in (
        ("an array", 3, 0),
        ("a full array", 8, 0),
        ("uneven channels", 1, 0.25),
    ):
        steering = waves(
            24 * sources, np.arange(10), [1], rng.uniform(-0.5, 0.5, (24 * sources, 1))
        ).reshape(24, sources, 10)
        z = noise_like(rng, np.zeros((24, 60, sources), complex)) @ steering
        yield (
            name,
            trial(z * np.exp(errors * noise_like(rng, z[:, :1])), sources, 3, 0.3, snapshots=True),
        )
    carrier, ramp = waves(40, long, [1]), long / 1500
    unsteady = {
        "a short sweep": np.exp(1j * np.pi * 5 * ramp**2),
        "a long sweep": np.exp(1j * np.pi * 150 * ramp**2),
        "a fade": np.exp(-2 * ramp),
        "modulated in angle": np.exp(
            1j * np.cumsum(lfilter([0.02], [1, -0.95], rng.standard_normal((40, 1500))), axis=1)
        ),
        "modulated in amplitude": 1
        + lfilter(*butter(4, 0.06), 2 * rng.standard_normal((40, 1500))),
        "bursts": 1.0 * (rng.random((40, 30)) < 0.15).repeat(50, axis=1),
    }
    for name, envelope in unsteady.items():
        yield name, trial(carrier * envelope, -1, 4, 0.15)
    yield "a slight drift", trial(carrier * np.exp(0.1j * ramp**2), 1, 10, 0.003)


GROUPS: dict[str, Callable[[Generator], Trials]] = {
    group.__name__.replace("_", " "): group
    for group in (
        random,
        compressible,
        sparse_instruments,
        sample_instruments,
        scrambled,
        qiht,
        symbols,
        tones,
    )
}
