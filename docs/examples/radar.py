"""A range-Doppler map from one bit of I and Q: python radar.py [CHIRPS] [PICTURE]."""

import sys

import numpy as np
from matplotlib.figure import Figure

import qiht_native as qn

shape, rng = (int(sys.argv[1]) if len(sys.argv) > 1 else 64, 64), np.random.default_rng(0)

# Six simulated targets, spread over 20 dB and on no grid, in cycles per chirp and per sample.
targets, sizes = rng.uniform(-0.45, 0.45, (6, 2)), np.geomspace(1, 0.1, 6)
phases = np.tensordot(targets, np.indices(shape), 1) + rng.random((6, 1, 1))
clean = np.tensordot(sizes, np.exp(2j * np.pi * phases), 1)
quantizer = qn.Quantizer.sign()
y = quantizer(clean + 0.15 * rng.standard_normal((shape[0], 128)).view(complex))

found = qn.tones(y, quantizer, ndim=2, rate=shape)  # In bins.
for name, estimate in {"the bits": y, "tones": found.signal}.items():
    print(name, np.round(qn.snr(clean.ravel(), estimate.ravel()), 1), "dB")

figure, window = Figure((9, 3.8), layout="constrained"), np.outer(*map(np.hanning, shape))
extent = (-32.5, 31.5, -(shape[0] // 2) - 0.5, (shape[0] - 1) // 2 + 0.5)
panels = figure.subplots(1, 2, sharey=True)
for axes, title, samples in zip(
    panels, ("FFT of the bits", "tones"), (y, found.signal), strict=True
):
    level = 20 * np.log10(np.abs(np.fft.fftshift(np.fft.fft2(samples * window))) + 1e-9)
    shown = axes.imshow(level - level.max(), vmin=-40, origin="lower", aspect="auto", extent=extent)
    axes.plot(*(targets * shape).T[::-1], "wo", fillstyle="none", markersize=14)
    axes.set(title=title, xlabel="range bin")
panels[1].plot(*found.frequencies.T[::-1], "r+")
panels[0].set_ylabel("Doppler bin")
figure.colorbar(shown, label="dB below the strongest target")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "radar.png")
