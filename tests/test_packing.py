import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qiht_native as qn


def test_three_bit_codes_cross_bytes_in_either_order():
    assert qn.pack_codes([0b101, 0b011, 0b110], 3).tolist() == [0b10101111, 0b00000000]
    assert qn.pack_codes([0b101, 0b011, 0b110], 3, "little").tolist() == [0b10011101, 0b00000001]


@pytest.mark.parametrize(("order", "dtype"), [("big", ">u2"), ("little", "<u2")])
def test_sixteen_bit_codes_are_plain_words(order, dtype):
    words = np.array([1, 513, 65535], dtype)
    assert qn.pack_codes(words, 16, order).tobytes() == words.tobytes()
    np.testing.assert_array_equal(qn.unpack_codes(words.tobytes(), 16, 3, order), words)


@given(
    bits=st.integers(1, 16),
    shape=st.lists(st.integers(0, 9), min_size=1, max_size=3),
    order=st.sampled_from(["big", "little"]),
)
def test_unpacking_undoes_packing(bits, shape, order):
    codes = np.random.default_rng(bits).integers(2**bits, size=shape)
    packed = qn.pack_codes(codes, bits, order)
    assert packed.shape == (*shape[:-1], -(-shape[-1] * bits // 8))
    np.testing.assert_array_equal(qn.unpack_codes(packed, bits, shape[-1], order), codes)


def test_complex_codes_are_interleaved():
    codes = qn.Quantizer.uniform(4, step=1).encode([-8 + 7j])
    assert qn.pack_codes(codes, 4).tolist() == [0x0F]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: qn.pack_codes([4], 2), ValueError, "between 0 and 3"),
        (lambda: qn.pack_codes([1.0], 2), TypeError, "integers"),
        (lambda: qn.pack_codes([1], 2, "msb"), ValueError, "bitorder"),
        (lambda: qn.unpack_codes(b"a", 3, 3), ValueError, "need 2"),
        (lambda: qn.unpack_codes([256], 1, 1), ValueError, "bytes"),
        (lambda: qn.unpack_codes(b"a", 1, -1), ValueError, "count"),
    ],
)
def test_bad_input_names_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()
