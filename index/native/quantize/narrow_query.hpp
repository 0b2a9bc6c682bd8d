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
        const double gain = square > 0 ? 1 / std::sqrt(square) : 0;
        float* values = values_.reserve(dim_);
        for (size_t i = 0; i < dim_; ++i) values[i] = query[i] * gain;
        per_unit_ = 1 / space.unit;
        rounding_ = (dim_ / (4 * FLOATS) + 32) * 0x1p-23;  // twice what summed() can lose
        stray_ = metric_ == Metric::cosine ? 3 * 0x1p-23 : 0;
        if (metric_ == Metric::dot) set_centre(space.centre);
    }

    // The gap is at most as far above the result's `gap` as its `least` is below.
    CodedGap gap_to(const void* row, CodeScale scale) const {
        return as_narrow(dtype_, row, [&](const auto* x) {
            const float* query = values_.data();
            if (metric_ == Metric::dot) {
                const double along = shift_ + centred_product(x);
                return within(-2 * along * per_unit_,
                              2 * rounding_ * (std::sqrt(scale.square) + stray_ * per_unit_));
            }
            if (metric_ == Metric::l1) {
                const double gap = code_sum(query, x, 1, dim_, absolute_gap) * per_unit_;
                return within(gap, rounding_ * gap);
            }
            const float sum = code_sum(query, x, scale.step, dim_, squared_gap);
            const double slack = rounding_ * sum + stray_ * (2 * std::sqrt(sum) + stray_);
            return within(sum * per_unit_ * per_unit_, slack * per_unit_ * per_unit_);
        });
    }

   private:
    // Only a row that is an outlier has a gap past MOST. LEAST covers terms that underflow.
    static CodedGap within(double gap, double slack) {
        constexpr double LEAST = 1e-18, MOST = 1e30;
        gap = std::clamp(gap, -MOST, MOST);
        return {float(gap), float(gap - std::min(slack, MOST) - LEAST)};
    }

    // Products are taken about the centre, or those of data far from the origin would all be alike.
    void set_centre(const double* centre) {
        float* rounded = centre_.reserve(dim_);
        std::copy_n(centre, dim_, rounded);
        shift_ = 0;
        for (size_t i = 0; i < dim_; ++i) {
            const double off = rounded[i] - centre[i];
            shift_ += values_[i] * off, stray_ += std::abs(off);
        }
    }

    template <class Value>
    float centred_product(const Value* x) const {
        const float *query = values_.data(), *centre = centre_.data();
        return summed<Floats>(
            dim_,
            [&](size_t i) {
                return load<Floats>(query + i) * (widened(x + i) - load<Floats>(centre + i));
            },
            [&](size_t i) { return query[i] * (widened_one(x[i]) - centre[i]); });
    }

    Metric metric_;
    Dtype dtype_;
    size_t dim_;
    Buffer<float> values_, centre_;  // the first is at length 1 under cosine and dot
    double per_unit_, rounding_;     // the second is relative
    double stray_;                   // how far float32 may have moved the vectors, or the centre
    double shift_;                   // the query's product with the centre's rounding
};

}  // namespace orthoplex::ISA
