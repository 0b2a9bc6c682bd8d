// NumPy arrays as plain pointers. Python owns every array. The length of each is checked here, and
// the values that index memory are checked where a snapshot is read.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <string>

#include "search/inputs.hpp"

namespace orthoplex::ISA {

namespace nb = nanobind;

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

// The first value of `array`, after checking that it holds at least `least`.
template <class T>
T* values_of(const Array<T>& array, size_t least, const char* name) {
    if (array.size() < least) throw nb::value_error((std::string(name) + " is too short").c_str());
    return array.data();
}

// The same for sketches, which Python holds as rows of words.
template <class Word>
auto sketches_in(const Array<Word>& words, size_t least) {
    using Result = std::conditional_t<std::is_const_v<Word>, const Sketch, Sketch>;
    return reinterpret_cast<Result*>(values_of(words, least * LINE / 8, "sketches"));
}

using Vectors = nb::ndarray<const float, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

// The first value of `vectors`, after checking their dimension.
inline const float* rows_of(const Vectors& vectors, size_t dim) {
    if (vectors.shape(1) != dim) throw nb::value_error("the vectors have the wrong dimension");
    return vectors.data();
}

using AnyVectors = nb::ndarray<nb::ro, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

// The same for vectors of any type that can be stored.
inline StoredRows stored_rows(const AnyVectors& vectors, size_t dim) {
    constexpr nb::dlpack::dtype FLOAT16{uint8_t(nb::dlpack::dtype_code::Float), 16, 1};
    const nb::dlpack::dtype type = vectors.dtype();
    const Dtype dtype = type == FLOAT16                ? Dtype::float16
                        : type == nb::dtype<uint8_t>() ? Dtype::uint8
                                                       : Dtype::float32;
    if (vectors.shape(1) != dim || (dtype == Dtype::float32 && type != nb::dtype<float>()))
        throw nb::value_error("the vectors have the wrong dimension or type");
    return {static_cast<const int8_t*>(vectors.data()), dtype, dim, dim * vectors.itemsize()};
}

// The values of `rows`, after checking that they are rows of an index that has `size`.
inline const int64_t* rows_below(const Array<const int64_t>& rows, size_t size, bool ascending) {
    const int64_t* row = rows.data();
    const size_t count = rows.size();
    size_t wrong = 0;
    for (size_t i = 0; i < count; ++i) wrong += size_t(row[i]) >= size;
    for (size_t i = 1; ascending && i < count; ++i) wrong += row[i - 1] >= row[i];
    if (wrong) throw nb::value_error("the rows are out of order or of range");
    return row;
}

// What `Selection.held` holds, about the first `size` rows. A long list becomes bits.
class GivenRows : public RowSet {
   public:
    GivenRows(const nb::tuple& held, size_t size)
        : RowSet{nullptr, nullptr, size, nb::cast<size_t>(held[2]), nb::cast<uint64_t>(held[3])} {
        const size_t words = (size + 63) / 64;
        if (held[1].is_none()) {
            bits =
                values_of(nb::cast<Array<const uint64_t>>(held[0], false), words, "the selection");
            if (!words) bits = nullptr, count = 0;
            return;
        }
        const auto given = nb::cast<Array<const int64_t>>(held[1], false);
        list = rows_below(given, size, true), count = given.size();
        if (suits_a_list(count, size)) return;
        made_.resize(words), bits = made_.data();
        uint64_t *const made = made_.data(), word = 0, last = 0;
        for (const int64_t *row = list, *end = list + count; row != end; ++row) {
            const size_t at = size_t(*row) / 64;  // `word` spares waiting for the last store
            word = (word & -uint64_t(at == last)) | uint64_t(1) << size_t(*row) % 64;
            made[last = at] = word;
        }
    }

    GivenRows(const GivenRows&) = delete;

   private:
    std::vector<uint64_t> made_;
};

// The attributes of one object, which must outlive what is read from it.
struct Attributes {
    nb::object object;

    Attributes operator[](const char* name) const { return {object.attr(name)}; }

    template <class T = size_t>
    T number(const char* name) const {
        return nb::cast<T>(object.attr(name));
    }

    template <class T>
    Array<const T> whole(const char* name) const {
        return nb::cast<Array<const T>>(object.attr(name), false);
    }

    template <class T>
    const T* array(const char* name, size_t least) const {
        return values_of(whole<T>(name), least, name);
    }

    template <class T>
    const T* optional(const char* name, size_t least) const {
        return object.attr(name).is_none() ? nullptr : array<T>(name, least);
    }

    RowList rows(const char* name) const {
        const auto list = whole<Row>(name);
        return {list.data(), list.size()};
    }
};

}  // namespace orthoplex::ISA
