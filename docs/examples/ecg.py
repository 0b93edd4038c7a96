"""An ECG from 2-bit measurements: python ecg.py [SAMPLES] [PICTURE]."""

import sys

import numpy as np
import pywt
from matplotlib.figure import Figure

import qiht_native as qn

n = int(sys.argv[1]) if len(sys.argv) > 1 else 1024
ecg = pywt.data.ecg()[:n].astype(float)
ecg -= ecg.mean()

# The sensor. Its quantizer is designed on what its converter sees.
sensor = qn.operators.rademacher(n, n, seed=0)
z = sensor.forward(ecg)
quantizer = qn.Quantizer.fit(z, bits=2)
packet = qn.pack_codes(quantizer.encode(z), bits=2)

# The decoder. An ECG is compressible in wavelets, so it solves for their coefficients.
basis = qn.operators.wavelet(n, "db4")
A, y = sensor @ basis, qn.unpack_codes(packet, bits=2, count=n)
results = {"qiht": qn.qiht(A, y, n // 16, quantizer), "recover": qn.recover(A, y, quantizer)}

figure = Figure((9, 4.5), layout="constrained")
for axes, (name, result) in zip(figure.subplots(2, sharex=True), results.items(), strict=True):
    estimate = basis.forward(result.x)
    print(name, np.round(snr := qn.snr(ecg, estimate), 1), "dB")
    axes.plot(ecg, color="0.6", linewidth=2, label="recording")
    axes.plot(estimate, linewidth=1, label="estimate")
    axes.set_title(f"{name}, from {len(packet)} bytes: {snr:.1f} dB", loc="left")
    axes.set_ylabel("converter units")
    axes.legend(loc="upper left")
axes.set_xlabel("sample")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "ecg.png")
