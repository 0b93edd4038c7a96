"""Programs keep working: the public names, signatures and flags are pinned."""

import argparse
import difflib
import enum
import inspect
import re
import types
from pathlib import Path

import pytest

import qiht_native as qn
from helpers import output_of
from qiht_native._cli import build_parser


def signature_of(function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def names_in(owner):
    if owner in (getattr(qn.priors, name) for name in qn.priors.__all__):
        # Users construct these, and some of their properties come from private base classes.
        names = [name for name in dir(owner) if name[0] != "_"]
        return names + ["__init__"] * (owner is not qn.priors.Learned)
    return getattr(owner, "__all__", None) or [name for name in vars(owner) if name[0] != "_"]


def public(owner, prefix):
    for name in sorted(names_in(owner)):
        value = getattr(owner, name)
        yield f"{prefix}.{name}", value
        if isinstance(value, types.ModuleType | type):
            yield from public(value, f"{prefix}.{name}")


def interface():
    for name, value in public(qn, "qiht_native"):
        if inspect.isfunction(value) or inspect.ismethod(value) or value is qn.Quantizer:
            yield name + signature_of(value)
        else:
            yield f"{name} = {int(value)}" if isinstance(value, enum.Enum) else name
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions[1:]:
            choices = f" {{{','.join(action.choices)}}}" if action.choices else ""
            name = "/".join(action.option_strings) or action.dest
            yield f"qiht {command} {name}{choices} = {action.default}"


def test_the_interface_is_the_pinned_one():
    current = list(interface())
    pinned = Path(__file__).with_name("interface.txt").read_text().splitlines()
    assert current == pinned, "\n".join(difflib.unified_diff(pinned, current, lineterm="", n=1))


def arguments_of(line):
    """Return the positional arguments of a signature, and those that need their name."""
    positional, _, named = line[line.index("(") + 1 : -1].partition("*, ")
    return [re.findall(r"(?:[^ ,(]|\(.*?\))+", part) for part in (positional, named)]


def serves(new, old):
    """Tell whether every use of the line `old` of an interface works with the line `new`."""
    if "{" in old and "{" in new:  # A flag may gain choices.
        (*rest, choices), (*old_rest, old_choices) = (
            (flag, default, set(words.split(",")))
            for flag, words, default in (re.split("[{}]", line) for line in (new, old))
        )
        return rest == old_rest and choices >= old_choices
    if new == old or "(" not in old or new.partition("(")[0] != old.partition("(")[0]:
        return new == old
    (positional, named), (old_positional, old_named) = arguments_of(new), arguments_of(old)
    added = {*positional, *named} - {*old_positional, *old_named}
    kept = positional[: len(old_positional)] == old_positional and set(old_named) <= set(named)
    return kept and all("=" in argument for argument in added)


@pytest.mark.parametrize("release", ["v1", "v2"])
def test_the_interface_of_a_release_is_still_served(release):
    current = list(interface())
    released = (Path(__file__).with_name(release) / "interface.txt").read_text().splitlines()
    assert [old for old in released if not any(serves(new, old) for new in current)] == []


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("f(a, b=1, c=2, *, e=0, d=3)", True),
        ("f(a, c=2, b=1, *, d=3)", False),
        ("f(a, b=2, *, d=3)", False),
        ("f(a, b=1, *, d=3, e)", False),
        ("f(a, b=1)", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(new, works):
    assert serves(new, "f(a, b=1, *, d=3)") == works


def test_public_functions_and_classes_have_docstrings():
    defined = [
        (n, v) for n, v in public(qn, "qiht_native") if inspect.isroutine(v) or inspect.isclass(v)
    ]
    assert [n for n, value in defined if not (value.__doc__ or n.endswith("__init__"))] == []


@pytest.mark.parametrize(
    "name",
    [
        "qiht",
        "biht",
        "iht",
        "single_threshold",
        "recover",
        "tones",
        "hard_threshold",
        "consistency_cost",
    ],
)
def test_a_twin_has_the_arguments_of_its_native_function(name):
    assert signature_of(getattr(qn.reference, name)) == signature_of(getattr(qn, name))


def test_with_numpy_alone_the_core_works_and_each_missing_extra_is_named(tmp_path):
    (tmp_path / "a.wav").write_bytes(b"RIFF")
    (tmp_path / "a.sigmf").write_bytes(b"a")
    (tmp_path / "a.cs8").write_bytes(b"ab")
    (tmp_path / "old.mat").write_bytes(b"MATLAB 5.0")
    (tmp_path / "new.mat").write_bytes(bytes(512) + b"\x89HDF\r\n\x1a\n")
    code = """
    import re, sys
    extras = "scipy pywt matplotlib tqdm spgl1 h5py dask sigmf soundfile"
    sys.modules.update(dict.fromkeys(extras.split()))
    import qiht_native as qn
    A, q = qn.operators.hadamard(64, 64, 0), qn.Quantizer.lloyd_max(8)
    x = qn.sparse_signals(64, 5, seed=0)
    y = q(A.forward(x))
    for result in qn.qiht(A, y, 5, q), qn.recover(A.to_dense(), y, q):
        assert qn.snr(x, result.x) > 30
    O = qn.operators
    assert O.dot_test(O.sparse_binary(4, 8, 2, 0) @ O.dct(8, 8, 0) @ O.cosine(8) @ O.fourier(8))
    assert qn.io.load_capture(sys.argv[1] + "/a.cs8").samples == 97 + 98j
    for call in (
        lambda: qn.io.load(sys.argv[1] + "/old.mat"),
        lambda: qn.operators.wavelet(8), lambda: qn.experiments.plot_cost("j.png"),
        lambda: qn.iht(A, y, 2, progress=True), lambda: qn.bpdn(A, y, 1),
        lambda: qn.io.load(sys.argv[1] + "/new.mat"), lambda: qn.dask.solve(qn.iht, A, y, 2),
        lambda: qn.io.load_capture(sys.argv[1] + "/a.sigmf"),
        lambda: qn.io.load_capture(sys.argv[1] + "/a.wav"),
    ):
        try:
            call()
        except ImportError as error:
            print(re.search(r"qiht-native\\[(.*)\\]", str(error))[1])
    """
    expected = ["scipy", "pywavelets", "matplotlib", "tqdm", "spgl1", "h5py", "dask"]
    assert output_of(code, tmp_path).split() == [*expected, "sigmf", "soundfile"]
