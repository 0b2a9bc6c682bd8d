// The best k by exact distance, with every point that ties with the k-th.
#pragma once

#include <vector>

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

struct RowDistance {
    double distance;
    Row row;

    bool operator<(const RowDistance& other) const {
        return distance < other.distance || (distance == other.distance && row < other.row);
    }
};

class TopK {
   public:
    // Starts a query that wants k rows, none farther than `limit`.
    void reset(size_t k, double limit) {
        k_ = k, limit_ = limit, prune_at_ = 2 * k + 32;
        hits_.clear();
    }

    // Keeps the row if it may be among the best.
    void offer(Row row, double distance) {
        if (!(distance <= limit_)) return;
        hits_.push_back({distance, row});
        if (hits_.size() >= prune_at_) limit();
    }

    // The distance past which a point can no longer be among the best.
    double limit() {
        if (hits_.size() < k_) return limit_;
        std::nth_element(hits_.begin(), hits_.begin() + (k_ - 1), hits_.end());
        limit_ = hits_[k_ - 1].distance;
        const auto beyond = [&](const RowDistance& hit) { return hit.distance > limit_; };
        hits_.erase(std::remove_if(hits_.begin() + k_, hits_.end(), beyond), hits_.end());
        prune_at_ = 2 * hits_.size() + 32;
        return limit_;
    }

    bool empty() const { return hits_.empty(); }

    // Nearest first, and by row where distances tie.
    std::vector<RowDistance>& sorted() {
        std::sort(hits_.begin(), hits_.end());
        while (hits_.size() > k_ && hits_.back().distance > hits_[k_ - 1].distance)
            hits_.pop_back();
        return hits_;
    }

   private:
    std::vector<RowDistance> hits_;
    size_t k_, prune_at_;  // the second is how many hits make it worth dropping the worst
    double limit_;
};

}  // namespace orthoplex::ISA
