"""Directions from a one-bit antenna array: python directions.py [SNAPSHOTS] [PICTURE]."""

import sys

import numpy as np
from matplotlib.figure import Figure

import qiht_native as qn

snapshots, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 64, np.random.default_rng(0)

# On 16 antennas half a wavelength apart, a source is a tone of frequency sin(angle) / 2.
angles, sizes = np.array([-35.0, 10, 15]), np.array([0.4, 1, 1])
steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), np.arange(16)))
sources = sizes * rng.standard_normal((snapshots, 6)).view(complex)
z = sources @ steering + 0.45 * rng.standard_normal((snapshots, 32)).view(complex)
quantizer = qn.Quantizer.sign()
y = quantizer(z)

found = qn.tones(y, quantizer, snapshots=True, rate=2)
directions = np.degrees(np.arcsin(found.frequencies))
print("degrees:", np.sort(directions).round(1))

figure = Figure((9, 3.2), layout="constrained")
axes, grid = figure.subplots(), np.fft.fftshift(np.fft.fftfreq(1024, 0.5))
beam = np.fft.fftshift(np.mean(np.abs(np.fft.fft(y, 1024)) ** 2, axis=0))
axes.plot(np.degrees(np.arcsin(grid)), 10 * np.log10(beam / beam.max()), label="beamformer")
powers = np.mean(np.abs(found.amplitudes) ** 2, axis=0)
axes.plot(directions, 10 * np.log10(powers / powers.max()), "o", label="tones")
axes.plot(angles, 20 * np.log10(sizes), "k+", markersize=12, label="sources")
axes.set(xlabel="degrees from broadside", ylabel="dB", xlim=(-90, 90))
axes.legend()
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "directions.png")
