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
