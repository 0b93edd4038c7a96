"""Three kinds of signal from two bits, for the README: python overview.py [PICTURE]."""

import sys

import numpy as np
import pywt
from matplotlib.figure import Figure

import qiht_native as qn

A, q = qn.operators.gaussian(512, 1024, seed=0), qn.Quantizer.lloyd_max(bits=2)
figure = Figure((11, 2.6), layout="constrained")
sparse, waveform, radio = figure.subplots(1, 3)

x = qn.sparse_signals(1024, k=16, seed=1)
found = qn.recover(A, q(A.forward(x)), q).x
sparse.plot(np.flatnonzero(x), x[x != 0], "o", color="0.7")
sparse.plot(found, linewidth=1)
sparse.set(title=f"A sparse vector: {qn.snr(x, found):.0f} dB", xlabel="entry")

ecg = pywt.data.ecg() / 2000
found = qn.recover(A, q(A.forward(ecg)), q, prior=qn.priors.Waveform()).x
waveform.plot(ecg, color="0.7", linewidth=2.5)
waveform.plot(found, linewidth=1)
waveform.set(title=f"An ECG: {qn.snr(ecg, found):.0f} dB", xlabel="sample")

z = np.exp(2j * np.pi * np.outer(np.arange(1024), [0.113, -0.207, 0.31])) @ [1.3, 0.4, 0.15]
y = q(z + np.random.default_rng(0).normal(0, 0.1, 2048).view(complex))
tones, spectrum = qn.tones(y, q), np.fft.fftshift(np.fft.fft(y * np.hanning(1024))) / 512
radio.plot(np.linspace(-0.5, 0.5, 1024, False), 20 * np.log10(abs(spectrum)), color="0.7")
radio.plot(tones.frequencies, 20 * np.log10(abs(tones.amplitudes)), "o")
radio.set(
    title=f"I and Q: {tones.count} tones", xlabel="cycles per sample", ylabel="dB", ylim=(-45, 8)
)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "overview.png")
