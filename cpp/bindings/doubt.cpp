// The binding of the check of estimates, for solvers that run outside the core.
#include "bindings/bindings.hpp"
#include "qiht/api/thresholding.hpp"

namespace qiht::bindings {
namespace {

// A solver's arrays by name. There are few, so a linear search is faster than making a Python
// string for each name.
class Given {
 public:
  explicit Given(const py::dict& fields) {
    arrays_.reserve(fields.size());
    for (const auto [name, array] : fields)
      arrays_.emplace_back(name.cast<std::string_view>(), array);
  }

  py::array find(std::string_view name) const {
    for (const auto& [own, array] : arrays_) {
      if (own == name) return py::reinterpret_borrow<py::array>(array);
    }
    return py::reinterpret_borrow<py::array>(py::handle());
  }

  // The data of a field with `size` values, or null if there is none.
  template <class T>
  const T* data(std::string_view name, Size size) const {
    const py::array array = find(name);
    if (!array) return nullptr;
    require(array.nbytes() == size * static_cast<Size>(sizeof(T)) &&
                (array.flags() & py::array::c_style) != 0,
            "contiguous fields of the right size");
    return static_cast<const T*>(array.data());
  }

 private:
  std::vector<std::pair<std::string_view, py::handle>> arrays_;
};

// Returns a Doubt for each estimate, as bytes. `y` holds codes if there is a quantizer.
template <class T>
py::bytes doubts(const py::dict& fields, const py::tuple& given_operator,
                 std::optional<Size> products, const py::array& y,
                 const Quantizer<double>* quantizer, bool dithered) {
  const Given given(fields);
  const Analysed<T> of = analysed_of<T>(given_operator);
  const char* name = given.find("values") ? "values" : "x";
  const py::array values = given.find(name);
  require(values && y.ndim() == 3 && y.shape(0) == values.shape(0), "estimates and measurements");
  require(quantizer != nullptr ? Array<Code>::check_(y) : Array<T>::check_(y),
          "contiguous codes or values");
  const int parts = values.dtype().kind() == 'c' ? 2 : 1;
  const Size signals = values.shape(0);
  const Size count = y.shape(1) * y.shape(2);
  Estimates<T> estimates{{y.shape(1), of.op->columns(), static_cast<int>(y.shape(2)), parts},
                         signals,
                         values.shape(1),
                         given.data<std::int64_t>("support", values.size()),
                         given.data<T>(name, values.size() * parts),
                         given.data<double>("misfit", signals),
                         given.data<std::int64_t>("mismatches", signals),
                         {static_cast<const T*>(y.data()), count},
                         {static_cast<const Code*>(y.data()), count},
                         quantizer,
                         dithered};
  require((estimates.support != nullptr || estimates.width == of.op->columns()) &&
              estimates.misfit != nullptr,
          "a value for each entry, and a misfit");
  std::string out(signals, 0);
  {
    const py::gil_scoped_release released;
    Thresholding<T>::check(of, products, estimates, reinterpret_cast<std::uint8_t*>(out.data()));
  }
  return out;
}

}  // namespace

template <class T>
void bind_doubt(py::module_& module) {
  module.def("doubts", doubts<T>);
}

template void bind_doubt<float>(py::module_&);
template void bind_doubt<double>(py::module_&);

}  // namespace qiht::bindings
