"""tones on radar blocks, on dozens of tones in a line, and on the captures of real radios."""

import numpy as np

import qiht_native as qn

from ..harness import Bench
from ..memory import peak_megabytes
from ..workloads import DATA, geometric_mean
from .tones import finder

#: Rows of (bits, targets, antennas, shape).
BLOCKS = [
    (1, 60, 1, (128, 128)),
    (2, 60, 1, (128, 128)),
    (4, 60, 1, (128, 128)),
    (2, 40, 1, (64, 256)),
    (2, 50, 8, (32, 64)),
    (2, 60, 8, (128, 128)),
]
RADIOS = {"GNSS": ("gps_l1_4MHz_IQ_int8.bin", "ci8"), "RTL-SDR": ("modes1_cu8.bin", "cu8")}
FRAME = 2048


def scene(
    targets: int, antennas: int, shape: tuple[int, ...], span: float, snr: float, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Draw targets anywhere, spread over `span` dB, with unit variance in I and in Q."""
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(-0.5, 0.5, (targets, len(shape)))
    amplitudes = 10 ** (-span / 20 * rng.random(targets))
    amplitudes = amplitudes * np.exp(2j * np.pi * rng.random((antennas, targets)))
    waves = np.exp(2j * np.pi * np.tensordot(frequencies, np.indices(shape), 1))
    z, noise = np.tensordot(amplitudes, waves, 1), (1 + 10 ** (snr / 10)) ** -0.5
    z *= np.sqrt(1 - noise**2) / z.real.std()
    return frequencies, z + rng.normal(0, noise, (*z.shape, 2)).view(complex)[..., 0]


def errors(truth: np.ndarray, found: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the distance in bins from each true target to the nearest that was found."""
    gaps = np.abs((truth[:, None] - found.reshape(-1, len(shape)) + 0.5) % 1 - 0.5) * shape
    return np.nan_to_num(gaps, nan=1).max(axis=-1).min(axis=1, initial=1)


def blocks(bench: Bench) -> None:
    ratios = []
    for bits, targets, antennas, shape in BLOCKS[: 1 if bench.quick else None]:
        truth, z = scene(targets, antennas, shape, 30, 10)
        name = f"{targets} targets in {antennas} x {shape}, {bits} bits"
        y, options = qn.Quantizer.lloyd_max(bits)(z), {"ndim": 2, "snapshots": True}
        contenders = bench.versions(finder, y, bits, 1, options)
        *other, ours = bench.race(name, contenders).values()
        *theirs, found = (
            np.sum(errors(truth, solve().frequencies, shape) < 0.25)
            for solve in contenders.values()
        )
        bench.figure(f"{name}: ms", 1e3 * ours)
        bench.figure("  targets found", found, *theirs)
        for seconds in other:
            ratios.append(seconds / ours)
            bench.figure("  over the other version", ratios[-1], 50)
    if ratios:
        bench.figure("blocks over the other version, geometric mean", geometric_mean(ratios), 50)


def lines(bench: Bench) -> None:
    ratios, n = [], 4096
    for bits in (2,) if bench.quick else (1, 2, 4):
        for snr in 10, 30:
            drawn = [scene(30, 1, (n,), 10, snr, seed) for seed in range(bench.signals(4))]
            y = qn.Quantizer.lloyd_max(bits)(np.concatenate([z for _, z in drawn]))
            name, contenders = (
                f"30 tones in {n}, {bits} bits, {snr} dB",
                bench.versions(finder, y, bits),
            )
            *other, ours = bench.race(name, contenders).values()
            bench.figure(f"{name}: ms", 1e3 * ours / len(y))
            for label, solve in contenders.items():
                pairs = zip(drawn, solve().frequencies, strict=True)
                misses = [errors(truth, found, (n,)) for (truth, _), found in pairs]
                bench.figure(
                    f"  {label}: rms error, thousandths of a bin",
                    1e3 * np.mean(np.square(misses)) ** 0.5,
                )
            ratios += [seconds / ours for seconds in other]
    if ratios:
        bench.figure("30 tones over the other version, geometric mean", geometric_mean(ratios), 20)


def growth(bench: Bench) -> None:
    quantizer = qn.Quantizer.lloyd_max(3)
    for n in (4096,) if bench.quick else (4096, 16384):
        contenders = {
            f"{count} tones": finder(
                quantizer(scene(count, 1, (n,), 10, 20)[1]), 3, 1, {"max_count": 256}
            )
            for count in (20, 200)
        }
        few, many = bench.race(f"tones in {n} samples", contenders, rounds=2).values()
        bench.figure(
            f"time for 200 tones over that for 20, in {n} samples", many / few, 30, most=True
        )
    setup = (
        "import numpy as np, qiht_native as qn; q = qn.Quantizer.lloyd_max(2); "
        "y = q(np.random.default_rng(0).standard_normal({0}) + np.cos(np.arange({0})))"
    )
    sizes = bench.signals(400_000), bench.signals(4_000_000)
    small, large = (peak_megabytes(setup.format(n), "qn.tones(y, q)")[1] for n in sizes)
    bench.figure("tones: memory for ten times the samples", large / max(small, 1), 11, most=True)


def radar(bench: Bench) -> None:
    cube = np.load(DATA / "radar_cube_int16.npy").astype(float).view(complex)[..., 0].swapaxes(0, 1)
    window = np.outer(np.hanning(128), np.hanning(128))

    def moving(z: np.ndarray) -> np.ndarray:
        """Return the windowed maps of what changes from chirp to chirp, away from zero Doppler."""
        return np.fft.fft2((z - z.mean(axis=1, keepdims=True)) * window)[:, 3:-2].ravel()

    for bits in (4,) if bench.quick else (1, 2, 4):
        z, name = cube[0], f"the real radar, {bits} bits"
        y = qn.Quantizer.lloyd_max(bits, z.real.std())(z)
        contenders = bench.versions(finder, y, bits, z.real.std(), {"ndim": 2})
        *other, ours = bench.race(f"{name}, one antenna", contenders).values()
        *theirs, snr = (qn.snr(z.ravel(), solve().signal.ravel()) for solve in contenders.values())
        bench.figure(f"{name}, one antenna: ms", 1e3 * ours)
        bench.figure("  dB of the fitted samples", snr, *(value - 0.5 for value in theirs))
        for seconds in other:
            bench.figure("  over the other version", seconds / ours, 150 if bits > 1 else None)
        q, A = qn.Quantizer.lloyd_max(bits, cube.real.std()), qn.operators.fourier((128, 128))
        y = q(cube)
        joint = qn.recover(A, y.reshape(8, -1), q, prior=qn.priors.Joint())
        estimates = {
            "the levels": y,
            "recover with Joint": A.forward(joint.x).reshape(y.shape),
            "tones": qn.tones(y, q, ndim=2, snapshots=True).signal,
        }
        for label, estimate in estimates.items():
            bench.figure(
                f"  dB of the map of moving targets, from {label}",
                qn.snr(moving(cube), moving(estimate)),
            )


def radio(bench: Bench, name: str, file: str, layout: str) -> None:
    capture = qn.io.load_capture(DATA / file, layout)
    y = capture.samples[: len(capture.samples) // FRAME * FRAME].reshape(-1, FRAME)

    def detector() -> np.ndarray:
        powers = np.abs(np.fft.fft(y, 2 * FRAME)) ** 2
        return powers > 19 * np.median(powers, axis=1, keepdims=True)

    contenders = {
        "a NumPy detector": detector,
        "tones": lambda: qn.tones(y, capture.quantizer, threads=1),
    }
    plain, ours = bench.race(f"{name}, {len(y)} frames", contenders, rounds=3).values()
    bench.figure(f"{name}: time over that of a NumPy detector", ours / plain, 6, most=True)
    bench.figure("  million samples a second", y.size / ours / 1e6)


def run(bench: Bench) -> None:
    blocks(bench)
    lines(bench)
    growth(bench)
    if DATA.exists():
        radar(bench)
        for name, (file, layout) in RADIOS.items():
            radio(bench, name, file, layout)
