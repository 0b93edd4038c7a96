"""NumPy, MATLAB and packed files."""

import io
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import qiht_native as qn
from helpers import normal

RNG = np.random.default_rng(0)
ARRAYS = {
    "real": normal(RNG, (7, 5)),
    "fortran": np.asfortranarray(normal(RNG, (7, 5), "f4")),
    "complex": normal(RNG, (7, 5), complex),
    "codes": RNG.integers(4, size=(7, 5), dtype="i2"),
    "boolean": RNG.random((7, 5)) < 0.5,
}


def save_v73(path, **variables):
    """Write MATLAB's layout: reversed axes, a class attribute, complex pairs, CSC groups."""

    def stored(array):
        if array.dtype.kind == "c":
            return np.ascontiguousarray(array).view([("real", "f8"), ("imag", "f8")])
        return array.astype("u1") if array.dtype == bool else array

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                item = file.create_group(name)
                item.update(data=stored(value.data), ir=value.indices, jc=value.indptr)
                item.attrs["MATLAB_sparse"] = value.shape[0]
            else:
                item = file.create_dataset(name, data=stored(value.T))
            kinds = {"d": "double", "D": "double", "f": "single", "?": "logical"}
            item.attrs["MATLAB_class"] = np.bytes_(kinds.get(value.dtype.char, value.dtype.name))
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "a.npy": lambda path, **arrays: np.save(path, *arrays.values()),
    "a.npz": np.savez,
    "compressed.npz": np.savez_compressed,
    "v5.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("kind", ARRAYS)
def test_arrays_come_back_whole_and_in_chunks(name, kind, tmp_path):
    array, path = ARRAYS[kind], tmp_path / name
    SAVERS[name](path, y=array)
    path = path.rename(path.with_suffix(path.suffix.upper()))
    np.testing.assert_array_equal(qn.io.load(path), array, strict=True)
    np.testing.assert_array_equal(np.concatenate(list(qn.io.read_chunks(path, 3))), array)
    np.testing.assert_array_equal(
        np.concatenate(list(qn.io.read_chunks(path, 2, columns=True))), array.T
    )


@pytest.mark.parametrize(
    "save", [SAVERS["v5.mat"], save_v73, lambda path, A: scipy.sparse.save_npz(path, A)]
)
@pytest.mark.parametrize("kind", ["real", "complex"])
def test_sparse_matrices_stay_sparse(save, kind, tmp_path):
    matrix = scipy.sparse.csc_matrix(ARRAYS[kind] * ARRAYS["boolean"])
    path = tmp_path / ("a.mat" if save in SAVERS.values() else "a.npz")
    save(path, A=matrix)
    np.testing.assert_array_equal(qn.io.load(path).toarray(), matrix.toarray())


@pytest.mark.parametrize("name", list(SAVERS)[2:])
def test_a_variable_is_picked_or_the_candidates_are_listed(name, tmp_path):
    path = tmp_path / name
    SAVERS[name](path, y=ARRAYS["real"], bits=np.array([[2.0]]))
    np.testing.assert_array_equal(qn.io.load(path), ARRAYS["real"])
    SAVERS[name](path, A=ARRAYS["codes"], y=ARRAYS["real"])
    np.testing.assert_array_equal(qn.io.load(f"{path}:A"), ARRAYS["codes"])
    assert qn.io.variables(path) == {"A": ((7, 5), "int16"), "y": ((7, 5), "float64")}
    with pytest.raises(ValueError, match=r"A \(7, 5\), y \(7, 5\); choose one"):
        qn.io.load(path)
    with pytest.raises(ValueError, match="no variable 'z'"):
        qn.io.load(f"{path}:z")


def test_whole_doubles_that_matlab_stored_as_bytes_are_floats(tmp_path):
    path = tmp_path / "y.mat"
    scipy.io.savemat(path, {"y": np.uint8([[1, 3]])})
    data = bytearray(path.read_bytes())
    data[144] = 6  # The class becomes double, and the storage stays uint8.
    path.write_bytes(data)
    np.testing.assert_array_equal(qn.io.load(path), np.array([[1.0, 3.0]]), strict=True)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_objects_are_never_unpickled(name, tmp_path):
    SAVERS[name](tmp_path / name, y=np.array([Bomb(), Bomb()]))
    with pytest.raises(ValueError, match="never unpickled"):
        qn.io.load(tmp_path / name)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("share", [0.05, 0.5, 0.99])
def test_a_file_that_is_cut_short_is_named(name, share, tmp_path):
    path = tmp_path / name
    SAVERS[name](path, y=ARRAYS["real"])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"{name}.*(cut short|no variables)"):
        qn.io.load(path)


def test_a_bad_type_code_in_a_mat_file_does_not_crash(tmp_path):
    path = tmp_path / "y.mat"
    scipy.io.savemat(path, {"y": ARRAYS["real"]})
    data = bytearray(path.read_bytes())
    data[176] = 200
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"y\.mat is damaged"):
        qn.io.load(path)


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_a_header_that_claims_too_much_is_refused(name, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 512)}
    )
    if name == "a.npy":
        (tmp_path / name).write_bytes(header.getvalue())
    else:
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("y.npy", header.getvalue())
    with pytest.raises(ValueError, match="header claims"):
        qn.io.load(tmp_path / name)


def test_an_array_too_large_for_memory_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("A", (10**7, 10**7), "f8", chunks=(8, 8))
    with pytest.raises(MemoryError, match=r"a\.mat:A.*GiB"):
        qn.io.load(tmp_path / "a.mat")


def test_packed_codes_are_read_signal_by_signal(tmp_path):
    path, codes = tmp_path / "y.bin", ARRAYS["codes"]
    qn.pack_codes(codes, 3, "little").tofile(path)
    np.testing.assert_array_equal(qn.io.load_packed(path, 3, 5, bitorder="little"), codes)
    with pytest.raises(ValueError, match="ends 2 bytes into signal 5"):
        qn.io.load_packed(path, 3, 7)
    qn.pack_codes(codes.ravel()[:32] | 1, 3).tofile(path)
    with pytest.raises(ValueError, match="start on a new byte"):
        qn.io.load_packed(path, 3, 4)
    pairs = qn.Quantizer.lloyd_max(2).encode(ARRAYS["complex"])
    qn.pack_codes(pairs, 2).tofile(path)
    np.testing.assert_array_equal(qn.io.load_packed(path, 2, 5, complex=True), pairs)


@pytest.mark.parametrize("name", ["a.npz", "v5.mat"])
def test_a_quantizer_is_read_from_its_two_variables(name, tmp_path):
    q = qn.Quantizer([-1, 0.25], [-2, 0, 1])
    SAVERS[name](tmp_path / name, levels=q.levels, thresholds=q.thresholds)
    assert qn.io.load_quantizer(tmp_path / name) == q


def test_reading_a_mat_file_runs_nothing_from_the_data_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    (tmp_path / "random.py").write_text("raise SystemExit('a script beside the data was run')")
    scipy.io.savemat("y.mat", {"y": np.eye(2)})
    np.testing.assert_array_equal(qn.io.load("y.mat"), np.eye(2))
