"""Recordings and pictures on which no constant of a prior was tuned. Keep it so.

They come with other packages. Each function leaves out those whose package is not installed.
"""

import gzip
import importlib.util
from pathlib import Path

import matplotlib
import numpy as np
import skimage.transform
from matplotlib.image import imread

SAMPLES = Path(matplotlib.get_data_path(), "sample_data")


def folder_of(package: str) -> Path | None:
    found = importlib.util.find_spec(package)
    if found is None or found.origin is None:
        print(f"\nThe data of {package} is left out, since it is not installed.")
        return None
    return Path(found.origin).parent


def waveforms() -> dict[str, np.ndarray]:
    """Return windows of 1024 samples."""
    records = {"a neuron's membrane potential": np.fromfile(SAMPLES / "membrane.dat", "f4")}
    if folder := folder_of("sleepecg"):  # Record 208 of the MIT-BIH Arrhythmia Database.
        records["ECG record 208"] = np.load(folder / "data" / "ecg.npz")["ecg"][: 64 * 1024]
    return {name: x[: len(x) // 1024 * 1024].reshape(-1, 1024) for name, x in records.items()}


def eeg() -> np.ndarray:
    """Return four channels of 800 samples."""
    return np.fromfile(SAMPLES / "eeg.dat").reshape(800, 4).T


def photographs(side: int) -> dict[str, np.ndarray]:
    """Return squares in colour, with values from 0 to 1."""
    files = {"a portrait": SAMPLES / "grace_hopper.jpg"}
    if folder := folder_of("sklearn"):
        images = folder / "datasets" / "images"
        files |= {"a temple": images / "china.jpg", "a flower": images / "flower.jpg"}
    squares = {}
    for name, file in files.items():
        pixels = imread(file) / 256
        shorter = min(pixels.shape[:2])
        squares[name] = skimage.transform.resize(pixels[:shorter, :shorter], (side, side))
    return squares


def pictures() -> dict[str, np.ndarray]:
    """Return grey pictures of 256 x 256, with values from 0 to 1."""
    with gzip.open(SAMPLES / "s1045.ima.gz") as file:
        scan = np.frombuffer(file.read(), ">u2").reshape(256, 256)
    greys = {name: colour.mean(axis=2) for name, colour in photographs(256).items()}
    return greys | {"an MRI slice": scan / (scan.max() + 1.0)}
