"""The instruments: each is a linear map, with signals of the kind that it would measure.

None is built from the package's own operators. They were chosen without regard to how `recover`
does on them, so one on which it loses must stay as it is.
"""

# A docstring here describes an instrument, so it is not in the imperative.
# ruff: noqa: D401

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pywt
import skimage.data
from numpy.random import Generator
from scipy import fft, linalg, signal, sparse
from scipy.sparse.linalg import LinearOperator

from . import signals


@dataclass(frozen=True)
class Size:
    n: int  #: The entries of a sparse signal or a waveform: a multiple of 32, up to 1024.
    count: int  #: How many of those are measured. A picture comes alone.
    side: int  #: The height and width of a picture, which is even.


SIZES = {"full": Size(384, 6, 96), "small": Size(128, 3, 32)}


@dataclass(frozen=True)
class Setup:
    kind: Literal["sparse", "waveform", "picture"]
    A: np.ndarray | sparse.csr_matrix | LinearOperator
    x: np.ndarray
    #: False if neighbouring columns are so alike that A x is scored in place of x.
    resolved: bool = True
    #: A gain of each row that a user would know, and might divide out.
    row_gains: np.ndarray | None = None


Instrument = Callable[[Generator, Size], Setup]
INSTRUMENTS: dict[str, Instrument] = {}


def instrument(build: Instrument) -> Instrument:
    INSTRUMENTS[build.__name__] = build
    return build


def causal_filter(numerator: np.ndarray | list[float], poles: list[float], n: int) -> np.ndarray:
    """Return the matrix of a filter that starts at rest."""
    return signal.lfilter(numerator, np.poly(poles), np.eye(n), axis=0)


def pools(rng: Generator, m: int, n: int, ones: int) -> np.ndarray:
    """Return a matrix of zeros with so many ones in each column."""
    A = np.zeros((m, n))
    A[:ones] = 1
    return rng.permuted(A, axis=0)


def circular_blur(kernel: np.ndarray, side: int) -> LinearOperator:
    shape = side, side
    response = fft.rfft2(kernel / kernel.sum(), shape)

    def multiply(by: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda v: fft.irfft2(by * fft.rfft2(v.reshape(shape)), shape).ravel()

    return LinearOperator(
        (side**2, side**2), multiply(response), multiply(response.conj()), dtype=float
    )


# Sparse signals.


@instrument
def random_projections(rng: Generator, size: Size) -> Setup:
    x = signals.signed_spikes(rng, size.count, size.n, size.n // 32)
    return Setup("sparse", rng.standard_normal((3 * size.n // 8, size.n)), x)


@instrument
def uneven_sensor_gains(rng: Generator, size: Size) -> Setup:
    """Sensors whose gains span 26 dB share one converter."""
    m = size.n // 2
    A = 20 ** rng.random((m, 1)) * rng.choice([-1, 1], (m, size.n))
    return Setup("sparse", A, signals.signed_spikes(rng, size.count, size.n, size.n // 40))


@instrument
def regressors_in_groups(rng: Generator, size: Size) -> Setup:
    """Within each group of eight columns, the correlation is 0.8."""
    m = size.n // 2
    common = rng.standard_normal((m, size.n // 8)).repeat(8, axis=1)
    A = 2 * common + rng.standard_normal((m, size.n))
    return Setup("sparse", A, signals.signed_spikes(rng, size.count, size.n, size.n // 48))


@instrument
def pooled_samples(rng: Generator, size: Size) -> Setup:
    """Each specimen goes into six pools, and a few have a concentration above zero."""
    x = signals.spikes(rng, size.count, size.n, size.n // 40)
    return Setup("sparse", pools(rng, size.n // 3, size.n, 6), x)


@instrument
def clicks_over_cosines(rng: Generator, size: Size) -> Setup:
    n = size.n // 2
    A = np.hstack([np.eye(n), fft.idct(np.eye(n), axis=0, norm="ortho")])
    clicks, cosines = (signals.signed_spikes(rng, size.count, n, k) for k in (n // 24, 4))
    return Setup("sparse", A, np.hstack([clicks, 6 * cosines]))


@instrument
def ecg_as_wavelets(rng: Generator, size: Size) -> Setup:
    """The unknowns are wavelet coefficients, which are only nearly sparse."""
    analysis = np.vstack(pywt.wavedec(np.eye(size.n), "sym4", "periodization", level=4, axis=0))
    x = signals.heartbeats(rng, size.count, size.n) @ analysis.T
    return Setup("sparse", pools(rng, size.n // 2, size.n, 8) @ analysis.T, x)


@instrument
def charge_amplifier(rng: Generator, size: Size) -> Setup:
    """Each particle adds a step, which leaks away over fifty samples."""
    x = signals.spikes(rng, size.count, size.n, size.n // 40)
    return Setup("sparse", causal_filter([1], [0.98], size.n), x, resolved=False)


@instrument
def seismic_trace(rng: Generator, size: Size) -> Setup:
    """Reflectors return a Ricker wavelet, whose peak frequency is 0.08 cycles a sample."""
    square = (0.08 * np.pi * np.arange(size.n)) ** 2
    A = linalg.toeplitz((1 - 2 * square) * np.exp(-square))
    x = signals.signed_spikes(rng, size.count, size.n, size.n // 40)
    return Setup("sparse", A, x, resolved=False)


@instrument
def spectrometer_lines(rng: Generator, size: Size) -> Setup:
    """Lorentzian lines, four pixels wide, lie on a grid twice as fine as the pixels."""
    A = linalg.toeplitz(1 / (1 + (np.arange(size.n) / 4) ** 2))[::2]
    return Setup("sparse", A, signals.spikes(rng, size.count, size.n, size.n // 48), resolved=False)


@instrument
def stepped_frequency_radar(rng: Generator, size: Size) -> Setup:
    """A random third of the frequencies is sent."""
    A = linalg.dft(size.n)[np.sort(rng.permutation(size.n)[: size.n // 3])]
    return Setup("sparse", A, signals.complex_spikes(rng, size.count, size.n, size.n // 40))


@instrument
def pulse_compression(rng: Generator, size: Size) -> Setup:
    """Targets return a linear chirp that sweeps 80% of the sampled band."""
    length = size.n // 4
    chirp = np.exp(0.8j * np.pi * (np.arange(length) - length / 2) ** 2 / length)
    x = signals.complex_spikes(rng, size.count, size.n, size.n // 48)
    return Setup("sparse", linalg.convolution_matrix(chirp, size.n), x)


@instrument
def antenna_array(rng: Generator, size: Size) -> Setup:
    """Sixteen antennas hear 8-PSK pilots. Paths are sparse in delay, and between the beams."""
    delays = size.n // 16
    pilots = np.exp(0.25j * np.pi * rng.integers(8, size=3 * delays))
    beams = linalg.dft(16, "sqrtn")
    A = np.kron(linalg.convolution_matrix(pilots, delays, "valid"), beams)
    steering = np.exp(2j * np.pi * rng.random((size.count, delays, 1)) * np.arange(16))
    paths = signals.complex_spikes(rng, size.count, delays, 3)[..., None] * steering
    return Setup("sparse", A, (paths @ beams.conj()).reshape(size.count, -1))


# Waveforms.


@instrument
def tones_as_sampled(rng: Generator, size: Size) -> Setup:
    return Setup("waveform", np.eye(size.n), signals.tones(rng, size.count, size.n))


@instrument
def accelerometer(rng: Generator, size: Size) -> Setup:
    """A fifth of the samples is lost, in packets of four."""
    received = (rng.random(size.n // 4) > 0.2).repeat(4)
    return Setup("waveform", np.eye(size.n)[received], signals.vibrations(rng, size.count, size.n))


@instrument
def ecg_in_random_sums(rng: Generator, size: Size) -> Setup:
    A = rng.integers(2, size=(size.n // 2, size.n)).astype(float)
    return Setup("waveform", A, signals.heartbeats(rng, size.count, size.n))


@instrument
def chip_and_integrate(rng: Generator, size: Size) -> Setup:
    """A random demodulator: samples get random signs, and are summed in pairs."""
    A = np.eye(size.n // 2).repeat(2, axis=1) * rng.choice([-1, 1], size.n)
    return Setup("waveform", A, signals.vibrations(rng, size.count, size.n))


@instrument
def sheathed_thermometer(rng: Generator, size: Size) -> Setup:
    """Two thermal lags follow one another. The probe starts in equilibrium."""
    A = causal_filter([0.3 * 0.15], [0.7, 0.85], size.n)
    A[:, 0] += 1 - A.sum(axis=1)
    return Setup("waveform", A, signals.temperatures(rng, size.count, size.n))


@instrument
def ac_coupling(rng: Generator, size: Size) -> Setup:
    """An RC high-pass filter has a time constant of twenty samples."""
    A = causal_filter([0.95, -0.95], [0.95], size.n)
    return Setup("waveform", A, signals.heartbeats(rng, size.count, size.n))


@instrument
def integrator(rng: Generator, size: Size) -> Setup:
    """Velocity is recorded, and acceleration is wanted."""
    A = causal_filter([1], [1], size.n)
    return Setup("waveform", A, signals.vibrations(rng, size.count, size.n))


@instrument
def speech_with_echoes(rng: Generator, size: Size) -> Setup:
    room = np.zeros(size.n // 6)
    room[0] = 1
    room[1 + rng.permutation(len(room) - 1)[:4]] = 0.7, -0.5, 0.35, 0.2
    A = linalg.convolution_matrix(room, size.n)
    return Setup("waveform", A, signals.vowels(rng, size.count, size.n))


@instrument
def decimation(rng: Generator, size: Size) -> Setup:
    """A low-pass filter comes first, and then every third sample is kept."""
    A = linalg.convolution_matrix(signal.firwin(25, 1 / 3), size.n, "same")[::3]
    return Setup("waveform", A, signals.heartbeats(rng, size.count, size.n))


@instrument
def noise_shaping(rng: Generator, size: Size) -> Setup:
    """Speech is oversampled twice and integrated, as in a sigma-delta converter with no loop.

    Undoing the integrator pushes the quantization error up, out of the signal's band.
    """
    oversample = signal.resample_poly(np.eye(size.n), 2, 1)
    A = causal_filter([1], [0.9], 2 * size.n) @ oversample
    return Setup("waveform", A, signals.vowels(rng, size.count, size.n))


# Pictures.


@instrument
def plain_camera(rng: Generator, size: Size) -> Setup:
    x = signals.picture(rng, skimage.data.astronaut(), size.side)
    return Setup("picture", sparse.identity(size.side**2, format="csr"), x)


@instrument
def dead_pixels(rng: Generator, size: Size) -> Setup:
    """Three pixels in ten are dead, and so is a band of three rows."""
    alive = rng.random((size.side, size.side)) > 0.3
    band = rng.integers(size.side - 3)
    alive[band : band + 3] = False
    A = sparse.identity(size.side**2, format="csr")[np.flatnonzero(alive)]
    return Setup("picture", A, signals.picture(rng, skimage.data.coins(), size.side))


@instrument
def defocus(rng: Generator, size: Size) -> Setup:
    disc = np.hypot(*np.mgrid[-2:3, -2:3]) < 2.5
    x = signals.picture(rng, skimage.data.chelsea(), size.side)
    return Setup("picture", circular_blur(disc, size.side), x)


@instrument
def motion_blur(rng: Generator, size: Size) -> Setup:
    """The camera moves by seven pixels. Only pixels that saw nothing beyond the scene are kept."""
    along_a_row = linalg.convolution_matrix(np.full(7, 1 / 7), size.side, "valid")
    A = sparse.kron(sparse.identity(size.side), along_a_row, "csr")
    return Setup("picture", A, signals.picture(rng, skimage.data.text(), size.side))


@instrument
def binned_frames(rng: Generator, size: Size) -> Setup:
    """Super-resolution: two frames of 2 x 2 bins, the second shifted diagonally by one pixel."""
    pairs = linalg.convolution_matrix([0.5, 0.5], size.side, "valid")
    frames = [sparse.kron(pairs[shift::2], pairs[shift::2], "csr") for shift in (0, 1)]
    x = signals.picture(rng, pywt.data.aero(), size.side)
    return Setup("picture", sparse.vstack(frames, "csr"), x)


@instrument
def tomography(rng: Generator, size: Size) -> Setup:
    """Parallel beams come from few angles. Each pixel is shared by the two nearest detectors."""
    down, across = np.indices((size.side, size.side)).reshape(2, -1) - (size.side - 1) / 2
    detectors, views = np.arange(-size.side, size.side), []
    for angle in np.linspace(0, np.pi, size.side // 3, endpoint=False):
        below, share = np.divmod(down * np.sin(angle) + across * np.cos(angle) - detectors[0], 1)
        entries = np.r_[below, below + 1].astype(int), np.tile(np.arange(size.side**2), 2)
        views.append(sparse.csr_matrix((np.r_[1 - share, share], entries)))
    A = sparse.vstack(views, "csr")
    x = signals.picture(rng, skimage.data.shepp_logan_phantom(), size.side)
    return Setup("picture", A[np.flatnonzero(A.sum(axis=1))], x)


@instrument
def coded_aperture(rng: Generator, size: Size) -> Setup:
    """The mask is half open, and a quarter as wide as the sensor."""
    mask = rng.random((size.side // 4, size.side // 4)) < 0.5
    x = signals.picture(rng, skimage.data.hubble_deep_field()[:400, :400], size.side)
    return Setup("picture", circular_blur(mask, size.side), x)


@instrument
def radial_k_space(rng: Generator, size: Size) -> Setup:
    """Spokes at the golden angle are rounded to the grid. The gain rises away from the centre."""
    side = size.side
    angles = np.arange(side // 3) * np.pi * (np.sqrt(5) - 1) / 2
    spokes = np.outer(np.exp(1j * angles), np.arange(1 - side // 2, side // 2))
    points = np.unique(spokes.round())
    where = points.real.astype(int), points.imag.astype(int)
    gain = 0.1 + np.abs(points)

    def forward(x: np.ndarray) -> np.ndarray:
        return gain * fft.fft2(x.reshape(side, side), norm="ortho")[where]

    def adjoint(r: np.ndarray) -> np.ndarray:
        spectrum = np.zeros((side, side), complex)
        spectrum[where] = gain * r.ravel()
        return fft.ifft2(spectrum, norm="ortho").ravel()

    A = LinearOperator((len(points), side**2), forward, adjoint, dtype=complex)
    x = signals.picture(rng, skimage.data.shepp_logan_phantom(), side)
    return Setup("picture", A, x, row_gains=gain)


@instrument
def single_pixel_camera(rng: Generator, size: Size) -> Setup:
    """The patterns are two fifths of the cosines, with their signs scrambled pixel by pixel."""
    n = size.side**2
    signs, shown = rng.choice([-1, 1], n), rng.permutation(n)[: 2 * n // 5]

    def forward(x: np.ndarray) -> np.ndarray:
        return fft.dct(signs * x.ravel(), norm="ortho")[shown]

    def adjoint(r: np.ndarray) -> np.ndarray:
        return signs * fft.idct(np.bincount(shown, r.ravel(), n), norm="ortho")

    A = LinearOperator((len(shown), n), forward, adjoint, dtype=float)
    return Setup("picture", A, signals.picture(rng, pywt.data.ascent(), size.side))
