"""An image from one bit per pixel: python image.py [SIDE] [PICTURE]."""

import sys

import numpy as np
import pywt
from matplotlib.figure import Figure

import qiht_native as qn

side = int(sys.argv[1]) if len(sys.argv) > 1 else 512
image = pywt.data.camera()[:: 512 // side, :: 512 // side].astype(float)
signal = (image - 128).ravel()  # The camera subtracts a fixed mid-grey.

# Neither factor is ever a matrix: a product is one fast transform of each.
sensor, basis = qn.operators.hadamard(side**2, side**2, seed=0), qn.operators.wavelet(image.shape)
quantizer = qn.Quantizer.lloyd_max(1, scale=70 * side)  # One bit shows no contrast, so assume one.
y = quantizer(sensor.forward(signal))
estimates = {
    "qiht": basis.forward(qn.qiht(sensor @ basis, y, side**2 // 32, quantizer, max_iter=100).x),
    "recover": qn.recover(sensor, y, quantizer, prior=qn.priors.Image(image.shape)).x,
}

pictures = {"original": signal}
for name, estimate in estimates.items():
    print(name, np.round(snr := qn.snr(signal, estimate), 1), "dB")
    pictures[f"{name}: {snr:.1f} dB"] = estimate
figure = Figure((9, 3.3), layout="constrained")
for axes, (title, pixels) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
    axes.imshow(pixels.reshape(image.shape), cmap="gray", vmin=signal.min(), vmax=signal.max())
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "image.png")
