// The best k by exact distance, with every point that ties with the k-th.
#pragma once

#include <numeric>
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
        const auto kth = hits_.begin() + (k_ - 1);
        if (hits_.size() == k_) std::iter_swap(kth, std::max_element(hits_.begin(), hits_.end()));
        else std::nth_element(hits_.begin(), kth, hits_.end());
        limit_ = hits_[k_ - 1].distance;
        const auto beyond = [&](const RowDistance& hit) { return hit.distance > limit_; };
        hits_.erase(std::remove_if(hits_.begin() + k_, hits_.end(), beyond), hits_.end());
        prune_at_ = 2 * hits_.size() + 32;
        return limit_;
    }

    bool empty() const { return hits_.empty(); }

    // Nearest first, and by row where distances tie.
    std::vector<RowDistance>& sorted() {
        if (!sort_by_counting()) std::sort(hits_.begin(), hits_.end());
        while (hits_.size() > k_ && hits_.back().distance > hits_[k_ - 1].distance)
            hits_.pop_back();
        return hits_;
    }

   private:
    // Puts each hit after as many as are nearer, which takes no branch that could be mispredicted.
    // Returns false, with nothing done, if two are too close to tell apart as floats.
    bool sort_by_counting() {
        constexpr size_t MOST = 32 * FLOATS;  // hits; more are sorted sooner by comparing
        const size_t count = hits_.size();
        if (count > MOST) return false;
        alignas(LINE) float keys[MOST + FLOATS];
        alignas(LINE) int32_t places[MOST];
        for (size_t i = 0; i < count; ++i) keys[i] = std::clamp(hits_[i].distance, -1e38, 1e38);
        store(keys + count, Floats{});
        for (size_t first = 0; first < count; first += FLOATS) {
            const Floats own = load<Floats>(keys + first);
            Ints nearer{};
            for (size_t i = 0; i < count; ++i) nearer -= keys[i] < own;
            store(places + first, nearer);
        }
        if (size_t(std::accumulate(places, places + count, 0)) != count * (count - 1) / 2)
            return false;
        spare_.resize(count);
        for (size_t i = 0; i < count; ++i) spare_[places[i]] = hits_[i];
        hits_.swap(spare_);
        return true;
    }

    std::vector<RowDistance> hits_, spare_;
    size_t k_, prune_at_;  // the second is how many hits make it worth dropping the worst
    double limit_;
};

}  // namespace orthoplex::ISA
