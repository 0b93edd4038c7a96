"""Structs, cells, objects and compression in MATLAB files."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings

import qiht_native as qn
from helpers import damaged, damages, normal
from qiht_native.io import _matlab_hdf5, load, variables

Z = normal(np.random.default_rng(0), (3, 4), complex)


def nested(path, **options):
    cells = np.array([[Z, "text"], [np.zeros((0, 0)), {"codes": np.int8([[1, -2]])}]], object)
    mask = scipy.sparse.csc_matrix(Z.real > 0)
    scipy.io.savemat(path, {"s": {"a": 1.0, "c": cells}, "z": Z.astype("F"), "m": mask}, **options)
    return path


@pytest.mark.parametrize("compressed", [False, True])
def test_nested_members_keep_their_types(compressed, tmp_path):
    path = nested(tmp_path / "a.mat", do_compression=compressed)
    assert variables(path) == {
        "s": ((1, 1), "object"),
        "z": ((3, 4), "complex64"),
        "m": ((3, 4), "sparse bool"),
    }
    np.testing.assert_array_equal(load(f"{path}:s.c{{1}}"), Z, strict=True)
    np.testing.assert_array_equal(
        load(f"{path}:s(1).c{{2, 2}}.codes"), np.int8([[1, -2]]), strict=True
    )
    np.testing.assert_array_equal(load(f"{path}:m").toarray(), Z.real > 0, strict=True)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("s", r"fields a, c, as in .*:s\.a"),
        ("s.b", r"has no \.b; it holds a struct with the fields a, c"),
        ("s.c", r"4 cells, as in .*:s\.c\{1\}"),
        ("s.c{0}", "count from 1"),
        ("s.c{5}", "no element 5"),
        ("s.c{3}", "holds text"),
        ("z{1}", "holds numbers"),
        ("s.", "expected .field"),
    ],
)
def test_a_wrong_member_is_told_what_there_is(name, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        load(f"{nested(tmp_path / 'a.mat')}:{name}")


def test_version_4_tells_complex_too(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"z": Z, "x": Z.real, "t": "text"}, format="4")
    assert [kind for _, kind in variables(tmp_path / "a.mat").values()] == [
        "complex128",
        "float64",
        "str",
    ]


@pytest.mark.parametrize("version", ["v7", "v73"])
def test_matlabs_own_structs_and_cells_are_reached(shared_data, version):
    structs, cells = (shared_data / f"matlab/{kind}_{version}.mat" for kind in ("struct", "cell"))
    np.testing.assert_array_equal(load(f"{structs}:s.b"), np.array([[1.0, 2.0]]), strict=True)
    assert load(f"{structs}:s2(2).a").tolist() == [[2]]
    assert load(f"{cells}:cell{{2}}").tolist() == [[2.01]]
    with pytest.raises(ValueError, match="is 2 structs; choose one"):
        load(f"{structs}:s2.a")
    with pytest.raises(ValueError, match="holds text"):
        load(f"{cells}:cell{{4}}{{1}}")


def test_an_object_hides_nothing_and_is_named(shared_data):
    path = shared_data / "matlab/object_beside_numbers_v7.mat"
    assert list(variables(path)) == ["a", "b", "c", "d"]
    assert load(f"{path}:d").tolist() == [[4], [5], [6]]
    with pytest.raises(ValueError, match="c holds a MATLAB string object"):
        load(f"{path}:c")
    with pytest.raises(ValueError, match="no variable '__function_workspace__'"):
        load(f"{path}:__function_workspace__")


@pytest.mark.parametrize("columns", [False, True])
@pytest.mark.parametrize("chunks", [(1, 50), (70, 1), (16, 9), (70, 50)])
def test_each_chunk_is_decompressed_once(chunks, columns, tmp_path, monkeypatch):
    array = np.arange(3500.0).reshape(70, 50)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        item = file.create_dataset("y", data=array, chunks=chunks, compression="gzip")
        item.attrs["MATLAB_class"] = np.bytes_("double")
    touches = np.zeros([-(-size // chunk) for size, chunk in zip(array.shape, chunks, strict=True)])
    numbers, read = (
        np.indices(array.shape) // np.reshape(chunks, (2, 1, 1)),
        h5py.Dataset.__getitem__,
    )

    def counting(self, key):
        touches[numbers[0][key], numbers[1][key]] += 1
        return read(self, key)

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    monkeypatch.setattr(_matlab_hdf5, "_TILE_BYTES", 2500)
    found = np.concatenate(list(qn.io.read_chunks(tmp_path / "a.mat", 7, columns=columns)))
    np.testing.assert_array_equal(found, array if columns else array.T)
    assert (touches == 1).all()


@pytest.mark.parametrize("compressed", [False, True])
@settings(max_examples=200)
@given(damage=damages(1000, start=124))
def test_damaged_headers_are_listed_or_refused(damage, compressed, tmp_path):
    with damaged(nested(tmp_path / "a.mat", do_compression=compressed), damage) as path:
        assert len(variables(path)) <= 3
        assert qn.io._open.open_array(f"{path}:s.c{{4}}.codes").numeric
