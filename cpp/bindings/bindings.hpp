// What the binding files share. A binding takes views, allocates the output, releases the GIL and
// calls the core. The Python package has already checked the arguments. The checks here only stop a
// bug in that package from corrupting memory.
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

#include "qiht/types/analysis.hpp"
#include "qiht/types/measurements.hpp"
#include "qiht/types/priors.hpp"
#include "qiht/types/quantizer.hpp"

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
void bind_analysis(py::module_& module);
template <class T>
void bind_thresholding(py::module_& module);
template <class T>
void bind_priors(py::module_& module);
template <class T>
void bind_recover(py::module_& module);
template <class T>
void bind_doubt(py::module_& module);

void bind_narrow_kernels(py::module_& module);
void bind_scan(py::module_& module);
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

template <class T>
Array<T> array_of(const std::vector<T>& values) {
  return Array<T>(static_cast<Size>(values.size()), values.data());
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

// Calls multiply(direction, in, out) without the GIL, for an operator of the shape of `op`. `block`
// is (count, length, parts), and so is the result.
template <class T, class Multiply>
Array<T> product_of(const Operator<T>& op, const Array<T>& block, bool adjoint,
                    const Multiply& multiply) {
  require(block.ndim() == 3 && block.shape(1) == (adjoint ? op.rows() : op.columns()) &&
              block.shape(2) <= 2,
          "a block of shape (count, length, parts)");
  const Size length = adjoint ? op.columns() : op.rows();
  const auto parts = static_cast<int>(block.shape(2));
  Array<T> product({block.shape(0), length, block.shape(2)});
  const Block<const T*> in{block.data(), block.shape(0), block.shape(1), parts};
  const Block<T*> out{product.mutable_data(), in.count, length, parts};
  {
    const py::gil_scoped_release released;
    multiply(adjoint ? Direction::kAdjoint : Direction::kForward, in, out);
  }
  return product;
}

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

// The interned Python string of a literal. It is cached, since making it costs more than the lookup
// that it is used for. The GIL guards the cache.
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

// Reads the measurement model from the options. Without a quantizer, it has no bins.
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
  read(options, "sparse", entries.sparse);
  std::optional<Array<std::complex<double>>> points;
  read(options, "points", points);
  if (points) entries.points.assign(points->data(), points->data() + points->size());
  require(entries.group >= 1, "a group of at least one signal");
  return entries;
}

// `function(matrix)` takes an array (rows, columns, planes), and returns the three arrays of its
// Factorisation. It must outlive the result.
template <class T>
Factorise<T> python_factorise(py::handle function) {
  return [function](const MatrixView<double>& matrix) {
    const py::gil_scoped_acquire gil;
    const Array<double> view({matrix.rows, matrix.columns, Size{matrix.planes}}, matrix.data,
                             py::none());
    using Entries = py::array_t<T, py::array::c_style | py::array::forcecast>;
    const auto [values, left, right] =
        function(view).template cast<std::tuple<Array<double>, Entries, Entries>>();
    const Size rank = std::min(matrix.rows, matrix.columns);
    require(values.size() == rank && left.size() == rank * matrix.rows * matrix.planes &&
                right.size() == rank * matrix.columns * matrix.planes,
            "the factors of a matrix");
    return Factorisation<T>{vector_of(values),
                            {left.data(), left.data() + left.size()},
                            {right.data(), right.data() + right.size()}};
  };
}

// Unpacks the pair (operator, analysis).
template <class T>
Analysed<T> analysed_of(const py::tuple& given) {
  return {given[0].cast<const Operator<T>*>(), given[1].cast<const Analysis<T>*>()};
}

// Unpacks either (operator, analysis) or (matrices, factorise), where the matrices are an array
// (count, m, n, planes). Writes the operator's size into m and n.
template <class T>
Operands<T> operands_of(const py::tuple& given, Size signals, Size& m, Size& n) {
  if (!Array<T>::check_(given[0])) {
    const Analysed<T> shared = analysed_of<T>(given);
    m = shared.op->rows();
    n = shared.op->columns();
    return {shared};
  }
  const auto stack = py::reinterpret_borrow<Array<T>>(given[0]);
  require(stack.ndim() == 4 && stack.shape(3) <= 2 &&
              (signals == 0 || (stack.size() > 0 && signals % stack.shape(0) == 0)),
          "as many signals for each matrix");
  m = stack.shape(1);
  n = stack.shape(2);
  return {{},
          {stack.data(), m, n, static_cast<int>(stack.shape(3))},
          stack.shape(0),
          python_factorise<T>(given[1])};
}

// The arrays that a solver fills, by name.
class Fields {
 public:
  Fields() = default;
  // If `room` already has an array under a field's name, that array is filled instead of a new one.
  explicit Fields(py::dict room) : arrays_(std::move(room)) {}

  template <class T>
  T* add(const char* name, std::initializer_list<Size> shape) {
    if (arrays_.contains(name_of(name))) {
      const py::object given = arrays_[name_of(name)];
      require(Array<T>::check_(given), "contiguous room for the results");
      auto room = py::reinterpret_borrow<Array<T>>(given);
      require(std::equal(shape.begin(), shape.end(), room.shape(), room.shape() + room.ndim()),
              "room for each signal");
      return room.mutable_data();
    }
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

// The number of threads, and the most signals that they may solve at once.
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
