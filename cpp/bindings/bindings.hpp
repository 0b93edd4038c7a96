// What the binding files share. A binding takes views, allocates the output, releases the GIL and
// calls the core. The Python package has checked the arguments; the checks here only keep a mistake
// in it from reaching memory.
//
// The bindings are compiled once and linked into every module, so they include no Eigen.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>
#include <optional>
#include <stdexcept>
#include <string>
#include <unordered_map>

#include "qiht/api/measurements.hpp"
#include "qiht/api/priors.hpp"
#include "qiht/api/quantizer.hpp"

namespace qiht::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style>;

// Each fills the submodule of one precision.
template <class T>
void bind_kernels(py::module_& module);
template <class T>
void bind_operators(py::module_& module);
template <class T>
void bind_thresholding(py::module_& module);
template <class T>
void bind_priors(py::module_& module);
template <class T>
void bind_recover(py::module_& module);
template <class T>
void bind_doubt(py::module_& module);

void bind_narrow_kernels(py::module_& module);
void bind_tones(py::module_& module);

inline void require(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(std::string("expected ") + what);
}

// Rows of `size` values for `signals` signals: none, one for all, or one each.
template <class T>
Rows<T> rows_of(const std::optional<Array<T>>& array, Size signals, Size size) {
  if (!array) return {};
  require(array->size() == size || array->size() == signals * size, "one row, or one per signal");
  return {array->data(), array->size() == size ? 0 : size};
}

inline std::vector<double> vector_of(const Array<double>& array) {
  return {array.data(), array.data() + array.size()};
}

// A copy of planar vectors, as (count, length, parts).
template <class T, class Pointer>
Array<T> array_of(const Block<Pointer>& block) {
  Array<T> array({block.count, block.length, Size{block.parts}});
  for (Size at = 0; at < array.size(); at += block.length * block.parts) {
    to_interleaved(block.data + at, block.length, block.parts, array.mutable_data() + at);
  }
  return array;
}

template <class T>
void fill(const Block<T*>& block, const Array<T>& array) {
  require(array.size() == block.count * block.length * block.parts, "a block of the right size");
  for (Size at = 0; at < array.size(); at += block.length * block.parts) {
    to_planar(array.data() + at, block.length, block.parts, block.data + at);
  }
}

// Codes, dither, and which rows are missing.
template <class T>
using ObservedArrays = std::tuple<Array<Code>, std::optional<Array<T>>, std::optional<Array<bool>>>;

// The shape of a problem from its measurements, which are (signals, m, parts).
inline Shape shape_of(const py::array& y, Size m, Size n, int signal_parts) {
  require(y.ndim() == 3 && y.shape(1) == m, "measurements of shape (signals, m, parts)");
  require(signal_parts >= 1 && signal_parts <= y.shape(2) && y.shape(2) <= 2, "one or two parts");
  return {m, n, static_cast<int>(y.shape(2)), signal_parts};
}

inline void require_codes(const Array<Code>& codes, Size levels) {
  Code largest = 0;
  const Code* data = codes.data();
  for (Size i = 0, size = codes.size(); i < size; ++i) largest = std::max(largest, data[i]);
  require(largest < levels, "codes below the number of levels");
}

// The Python string of a literal. It is made once, since that costs more than a lookup by it does.
// The GIL guards the table.
inline py::handle name_of(const char* literal) {
  static std::unordered_map<const char*, py::handle> names;
  py::handle& name = names[literal];
  if (!name) name = PyUnicode_InternFromString(literal);
  if (!name) throw py::error_already_set();
  return name;
}

// Options are Python objects with named fields, which the core's structs mirror.
template <class Value>
void read(const py::handle& options, const char* name, Value& into) {
  into = options.attr(name_of(name)).cast<Value>();
}

// Without a quantizer, there are no bins.
inline void read_channel(const py::handle& options, const Quantizer<double>* quantizer,
                         ChannelModel& channel) {
  read(options, "unit", channel.unit);
  for (Size code = 0; quantizer != nullptr && code < quantizer->size(); ++code) {
    const double lower = quantizer->lower(code) / channel.unit;
    const double upper = quantizer->upper(code) / channel.unit;
    channel.bins.push_back(
        {lower, upper, std::clamp(quantizer->level(code) / channel.unit, lower, upper)});
  }
  read(options, "sign_scale", channel.sign_scale);
  read(options, "noise", channel.noise);
  read(options, "offset", channel.offset);
  read(options, "signs_only", channel.signs_only);
}

inline Entries entries_of(const py::handle& options) {
  Entries entries;
  std::optional<Array<double>> odds;
  read(options, "odds", odds);
  if (odds) entries.odds = vector_of(*odds);
  read(options, "group", entries.group);
  read(options, "nonnegative", entries.nonnegative);
  require(entries.group >= 1, "a group of at least one signal");
  return entries;
}

// The arrays that a solver fills, by name.
class Fields {
 public:
  template <class T>
  T* add(const char* name, std::initializer_list<Size> shape) {
    Array<T> array(shape);
    arrays_[name_of(name)] = array;
    return array.mutable_data();
  }

  // Real or complex rows of `length` entries.
  template <class T>
  T* add_values(const char* name, Size signals, Size length, int parts) {
    if (parts == 1) return add<T>(name, {signals, length});
    return reinterpret_cast<T*>(add<std::complex<T>>(name, {signals, length}));
  }

  Status* add_status(Size signals) {
    return reinterpret_cast<Status*>(add<std::int8_t>("status", {signals}));
  }

  const py::dict& arrays() const { return arrays_; }

 private:
  py::dict arrays_;
};

// How many there are, and the most signals that they may solve at once.
using ThreadCounts = std::pair<Size, Size>;

inline Threads threads_of(const ThreadCounts& counts) {
  require(counts.first >= 1 && counts.second >= 1, "at least one thread");
  return {counts.first, counts.second};
}

// Lets Python handle Ctrl-C, and reports progress. `progress` must outlive the result.
inline Poll python_poll(const py::object& progress) {
  return [&progress](Size done) {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!progress.is_none()) progress(done);
  };
}

}  // namespace qiht::bindings
