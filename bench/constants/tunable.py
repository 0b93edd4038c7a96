"""Builds a copy of the package in which the solvers' constants can be changed while it runs."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]

#: The trials that a constant can affect, by the start of its file's path. The first match counts.
TRIALS_OF = {
    "working_set/": ("random",),
    "support_search/": ("sparse instruments",),
    "message_passing/": ("compressible", "sparse instruments", "scrambled"),
    "lmmse/": ("compressible", "scrambled"),
    "fit/sparse_fit": ("sparse instruments", "compressible"),
    "fit/": ("sparse instruments", "sample instruments"),
    "propagation/": ("symbols",),
    "priors/frames/": ("scrambled", "sample instruments"),
    "priors/": ("compressible", "scrambled"),
    "recover/scrambling": ("scrambled", "sample instruments"),
    "posterior/": ("random", "compressible", "sparse instruments", "scrambled", "symbols"),
    "doubt/assess": ("qiht",),
    "doubt/": ("random", "compressible", "qiht"),
    "thresholding/": ("qiht",),
    "analysis/": ("qiht",),
    "tones/": ("tones",),
}

#: These are not tuned: they size arrays or blocks, guard against rounding, or are derived.
FIXED = """
    kAxes kBias kBlock kBlownUp kChance kChannels kClasses kComponents kDeepest kDefaultTol kExtreme
    kFaintest kFar kFour kHeldPrecision kInfinity kLargest kLeast kLeastExponent kLeastLogOdds
    kLeastOdds kLeastResidual kLeastWeight kLongestBatched kLongestRun kMost kMostBands kMostGroups
    kMostNumbers kMostPairs kNever kNoBound kOne kPanel kPerOctave kReach kRounding kRun kThin kTiny
    kLimitedMean kUnit kUnresolved kVaguest kVariance kWorstCell
"""

DEFINITION = re.compile(
    r"^(?P<indent> *)(?P<storage>static |inline )?constexpr "
    r"(?P<type>double|T|Real|int|Size|std::int64_t|std::size_t) (?P<name>k\w+) =(?P<value>[^;]*);",
    re.MULTILINE,
)

# A share near one, or a factor near one, is varied in its distance from one.
REGISTRY = """
#include <cmath>
#include <functional>
#include <map>
#include <string>
#include <type_traits>
namespace tuning {
inline auto& factors() { static std::map<std::string, double> all; return all; }
inline auto& updates() { static std::multimap<std::string, std::function<void()>> all; return all; }
template <class T>
const T& constant(const char* name, T value) {
  T* own = new T(value);
  updates().emplace(name, [=] {
    if (factors().count(name) == 0) return;
    const double factor = factors()[name];
    const bool near_one = 0.5 < value && value < 2 && value != 1;
    const double varied = near_one ? 1 + (value - 1) * factor : value * factor;
    *own = static_cast<T>(std::is_integral_v<T> ? std::floor(varied + 0.5) : varied);
  })->second();
  return *own;
}
}
"""
ENTRY = """
#include "qiht/types/basics.hpp"
extern "C" __attribute__((visibility("default"))) void vary(const char* name, double factor) {
  tuning::factors()[name] = factor;
  for (auto& [own, update] : tuning::updates()) update();
}
"""


def trials_of(file: str) -> tuple[str, ...]:
    return next((groups for start, groups in TRIALS_OF.items() if file.startswith(start)), ())


def rewrite(core: Path) -> dict[str, str]:
    """Make the constants below `core` variable. Return the value of each, by `file:name`."""
    values = {}
    for path in sorted(core.rglob("*.[ch]pp")):
        file = path.relative_to(core).as_posix()

        def variable(match: re.Match[str], file: str = file) -> str:
            if match["name"] in FIXED.split():
                return match[0]
            key, kind = f"{file}:{match['name']}", match["type"]
            values[key] = " ".join(match["value"].split())
            storage = {"static ": "static inline", "inline ": "inline", None: "static"}[
                match["storage"]
            ]
            made = f'tuning::constant<{kind}>("{key}", {match["value"]})'
            return f"{storage} const {kind}& {match['name']} = {made};"

        if trials_of(file):
            path.write_text(DEFINITION.sub(variable, path.read_text()))
    with (core / "types" / "basics.hpp").open("a") as basics:
        basics.write(REGISTRY)
    (core / "api" / "vary.cpp").write_text(ENTRY)
    return values


def build(folder: Path) -> dict[str, str]:
    """Install the variable package into `folder`/package, and return its constants."""
    source = folder / "source"
    for name in (source, folder / "package"):
        shutil.rmtree(name, ignore_errors=True)
    for name in ("cpp", "python"):
        shutil.copytree(PROJECT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(PROJECT / name, source)
    cmake = (PROJECT / "CMakeLists.txt").read_text()
    (source / "CMakeLists.txt").write_text(
        cmake.replace("global: PyInit_", "global: vary; PyInit_")
    )
    values = rewrite(source / "cpp" / "qiht")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, "--target", folder / "package", source], check=True)
    return values
