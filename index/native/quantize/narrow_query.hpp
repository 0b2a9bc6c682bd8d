// Rows of float16 or uint8 have no int8 copy. They are ranked on their own values, in float32,
// whose rounding is all that a bound must allow for.
#pragma once

#include "quantize/int8_code.hpp"
#include "quantize/stored_rows.hpp"

namespace orthoplex::ISA {

// All that is kept of such a row's code. Under cosine, its step brings the row to length 1.
inline CodeScale narrow_scale(const Space& space, const Residual& row) {
    const double square =
        space.metric == Metric::cosine ? inner(row.given, row.given, space.dim) : 1;
    return {square > 0 ? float(1 / std::sqrt(square)) : 0, 0, row.norm * row.norm};
}

class NarrowQuery {
   public:
    void set(const Space& space, Dtype dtype, const float* query) {
        metric_ = space.metric, dtype_ = dtype, dim_ = space.dim;
        const bool is_angle = metric_ == Metric::cosine || metric_ == Metric::dot;
        const double square = is_angle ? inner(query, query, dim_) : 1;
        const double shrink = square > 0 ? 1 / std::sqrt(square) : 0;
        float* values = values_.reserve(dim_);
        for (size_t i = 0; i < dim_; ++i) values[i] = query[i] * shrink;
        gain_ = (metric_ == Metric::dot ? -2 : 1) / space.unit;
        if (metric_ == Metric::cosine || metric_ == Metric::l2) gain_ /= space.unit;
        shift_ = 0;
        rounding_ = sum_rounding(dim_);
        stray_ = metric_ == Metric::cosine ? 3 * 0x1p-23 : 0;
        if (metric_ == Metric::dot) set_centre(space.centre);
    }

    // A true gap is at most as far above `gap` as `least` is below it.
    template <class Fetch>
    Several<CodedGap> gaps_to(const Several<const int8_t*>& rows, const Several<CodeScale>& scales,
                              Fetch fetch) const {
        const Several<float> sums = dtype_ == Dtype::float16
                                        ? sums_of<Half>(rows, scales, fetch)
                                        : sums_of<uint8_t>(rows, scales, fetch);
        Several<double> gaps, slacks;  // each step goes over all four, and so is vectorised
        for (size_t r = 0; r < TOGETHER; ++r) gaps[r] = (shift_ + sums[r]) * gain_;
        if (metric_ == Metric::dot)
            for (size_t r = 0; r < TOGETHER; ++r)
                slacks[r] = rounding_ * (2 * std::sqrt(scales[r].square) - stray_ * gain_);
        else
            for (size_t r = 0; r < TOGETHER; ++r)
                slacks[r] =
                    rounding_ * gaps[r] + stray_ * gain_ * (2 * std::sqrt(sums[r]) + stray_);
        Several<CodedGap> found;
        for (size_t r = 0; r < TOGETHER; ++r) {
            const double gap = smaller(gaps[r], MOST);
            found[r] = {float(gap), float(gap - smaller(slacks[r], MOST) - LEAST)};
        }
        return found;
    }

   private:
    // Only a row that is an outlier has a gap past MOST. LEAST covers terms that underflow.
    static constexpr double LEAST = 1e-18, MOST = 1e30;

    template <class Value, class Fetch>
    Several<float> sums_of(const Several<const int8_t*>& rows, const Several<CodeScale>& scales,
                           Fetch fetch) const {
        const float *query = values_.data(), *centre = centre_.data();
        if (metric_ == Metric::l1)
            return code_sums<Value>(query, rows, scales, dim_, fetch, absolute_gap);
        if (metric_ != Metric::dot)
            return code_sums<Value>(query, rows, scales, dim_, fetch, squared_gap);
        return summed_rows<Floats, Value>(
            rows, dim_, fetch,
            [=](const Value* x, size_t i, size_t) {
                return load<Floats>(query + i) * (widened(x) - load<Floats>(centre + i));
            },
            [=](Value x, size_t i, size_t) { return query[i] * (widened_one(x) - centre[i]); });
    }

    // Products are taken about the centre, or those of data far from the origin would all be alike.
    void set_centre(const double* centre) {
        float* rounded = centre_.reserve(dim_);
        std::copy_n(centre, dim_, rounded);
        for (size_t i = 0; i < dim_; ++i) {
            const double off = rounded[i] - centre[i];
            shift_ += values_[i] * off, stray_ += std::abs(off);
        }
    }

    Metric metric_;
    Dtype dtype_;
    size_t dim_;
    Buffer<float> values_, centre_;  // the first is at length 1 under cosine and dot
    double gain_;                    // from a sum to a gap
    double rounding_;                // of a sum, relative to its size
    double stray_;                   // how far float32 may have moved the vectors, or the centre
    double shift_;                   // the query's product with the centre's rounding
};

}  // namespace orthoplex::ISA
