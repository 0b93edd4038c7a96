"""An ECG from 2-bit measurements: python ecg.py [SAMPLES] [PICTURE]."""

import sys

import numpy as np
import pywt
from matplotlib.figure import Figure

import qiht_native as qn

n = int(sys.argv[1]) if len(sys.argv) > 1 else 1024
ecg = pywt.data.ecg()[:n].astype(float)

# The sensor. Its quantizer is fixed, for samples of about 70 counts.
sensor = qn.operators.rademacher(n, n, seed=0)
quantizer = qn.Quantizer.lloyd_max(bits=2, scale=70 * n**0.5)
packet = qn.pack_codes(quantizer.encode(sensor.forward(ecg)), bits=2)

# The decoder. QIHT needs a basis in which an ECG is nearly sparse; a waveform needs none.
basis, y = qn.operators.wavelet(n, "db4"), qn.unpack_codes(packet, bits=2, count=n)
estimates = {
    "qiht in db4": basis.forward(qn.qiht(sensor @ basis, y, n // 16, quantizer).x),
    "recover as a waveform": qn.recover(sensor, y, quantizer, prior=qn.priors.Waveform()).x,
}

figure = Figure((9, 4.5), layout="constrained")
for axes, (name, estimate) in zip(figure.subplots(2, sharex=True), estimates.items(), strict=True):
    print(name, np.round(snr := qn.snr(ecg, estimate), 1), "dB")
    axes.plot(ecg, color="0.6", linewidth=2, label="recording")
    axes.plot(estimate, linewidth=1, label="estimate")
    axes.set_title(f"{name}, from {len(packet)} bytes: {snr:.1f} dB", loc="left")
    axes.set_ylabel("converter units")
    axes.legend(loc="upper left")
axes.set_xlabel("sample")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "ecg.png")
