#include <gnuradio/quantest/captures/unpack.h>
#include <pybind11/complex.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

std::vector<BitField> checked_fields(const In<int32_t>& table, py::ssize_t record_bytes) {
  require(table.ndim() == 2 && table.shape(0) > 0 && table.shape(1) == 4,
          "fields must have rows of three byte indices and a shift");
  std::vector<BitField> fields;
  for (const int32_t* row = table.data(); row != table.data() + table.size(); row += 4) {
    fields.push_back({{row[0], row[1], row[2]}, row[3]});
    for (int32_t byte : fields.back().bytes) {
      require(byte >= 0 && byte < record_bytes, "a field lies outside the record");
    }
    require(row[3] >= 0 && row[3] < 8, "a shift must be 0 to 7");
  }
  return fields;
}

void unpack_records(In<uint8_t> records, In<int32_t> table, In<float> levels, Out<float> out) {
  require(records.ndim() == 2, "records must be a matrix with a row a record");
  const auto fields = checked_fields(table, records.shape(1));
  const size_t count = records.shape(0), record_bytes = records.shape(1), codes = levels.size();
  require(codes >= 2 && codes <= 65536 && (codes & (codes - 1)) == 0,
          "the number of levels must be a power of two up to 65,536");
  require(static_cast<size_t>(out.size()) == count * fields.size(),
          "out must hold one value for each field of each record");
  float* values = out.mutable_data();
  py::gil_scoped_release release;
  unpack({record_bytes, fields, levels.data(), codes}, records.data(), count, values);
}

template <typename Real>
void swap_in_place(Out<std::complex<Real>> samples) {
  auto* rails = reinterpret_cast<Real*>(samples.mutable_data());
  const size_t pairs = samples.size();
  py::gil_scoped_release release;
  swap_rails(rails, pairs);
}

}  // namespace

QUANTEST_BIND(unpack, module) {
  using namespace py::literals;
  module.def("unpack", unpack_records, "records"_a, "fields"_a, "levels"_a, "out"_a.noconvert());
  module.def("swap_rails", swap_in_place<float>, "samples"_a.noconvert());
  module.def("swap_rails", swap_in_place<double>, "samples"_a.noconvert());
}

}  // namespace quantest::bindings
