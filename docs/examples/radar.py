"""A simulated range-Doppler map from one bit of I and Q: python radar.py [CHIRPS] [PICTURE]."""

import sys

import numpy as np
from matplotlib.figure import Figure

import qiht_native as qn

shape = (int(sys.argv[1]) if len(sys.argv) > 1 else 64, 64)
rng = np.random.default_rng(0)
A = qn.operators.fourier(shape)

# Six targets, spread over 20 dB, scaled so that I and Q have unit variance.
scene = np.zeros(A.shape[1], complex)
scene[rng.choice(len(scene), 6, replace=False)] = np.geomspace(1, 0.1, 6) * 1j ** (
    4 * rng.random(6)
)
scene *= np.sqrt(2 * len(scene)) / np.linalg.norm(scene)

# Known dither moves the comparator's threshold from sample to sample, and so keeps the amplitude.
quantizer = qn.Quantizer([0], [-3, 3])
dither = rng.uniform(-3, 3, 2 * len(scene)).view(complex)
y = quantizer(A.forward(scene) + dither)

maps = {"FFT of the bits": A.adjoint(y), "qiht": qn.qiht(A, y, 6, quantizer, dither=dither).x}
figure = Figure((10, 3.3), layout="constrained")
panels = figure.subplots(1, 3, sharey=True)
for axes, (name, estimate) in zip(panels, {"scene": scene, **maps}.items(), strict=True):
    if name in maps:
        print(name, np.round(snr := qn.snr(scene, estimate), 1), "dB")
    level = 20 * np.log10(np.abs(estimate).reshape(shape) / np.abs(scene).max() + 1e-9)
    shown = axes.imshow(level, vmin=-35, vmax=0, origin="lower", aspect="auto")
    axes.set(title=f"{name}: {snr:.1f} dB" if name in maps else name, xlabel="range bin")
panels[0].set_ylabel("Doppler bin")
figure.colorbar(shown, label="dB below the strongest target")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "radar.png")
