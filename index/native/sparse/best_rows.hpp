// The rows that may be among the best k, while their scores are known only up to rounding.
#pragma once

#include <functional>
#include <vector>

#include "simd/lanes.hpp"

namespace orthoplex::ISA::sparse {

struct RowScore {
    Row row;
    double score;
};

class BestRows {
   public:
    // `slack` is more than rounding can put between two sums of the same scores.
    BestRows(size_t k, double slack) : k_(k), slack_(slack) {}

    // A row whose score is below this is not among the best, nor tied with the k-th.
    double threshold() const { return threshold_; }

    // Notes that k rows score at least this.
    void expect(double score) { threshold_ = std::max(threshold_, score - slack_); }

    // Keeps the row if it may be among the best. Rows must be offered in ascending order.
    void offer(Row row, double score) {
        if (score < threshold_) return;
        rows_.push_back({row, score});
        if (best_.size() == k_) {
            if (score <= best_.front()) return;
            std::pop_heap(best_.begin(), best_.end(), std::greater<>());
            best_.pop_back();
        }
        best_.push_back(score);
        std::push_heap(best_.begin(), best_.end(), std::greater<>());
        if (best_.size() == k_) expect(best_.front());
        if (rows_.size() >= prune_at_) prune_at_ = 2 * rows().size() + FEW;
    }

    // Those that were offered and still reach the threshold, ascending.
    const std::vector<RowScore>& rows() {
        const auto beaten = [&](const RowScore& hit) { return hit.score < threshold_; };
        rows_.erase(std::remove_if(rows_.begin(), rows_.end(), beaten), rows_.end());
        return rows_;
    }

   private:
    static constexpr size_t FEW = 256;  // rows, a page of them, that are not worth pruning

    size_t k_, prune_at_ = FEW;
    double slack_, threshold_ = -double(INF);
    std::vector<double> best_;  // a heap of the k highest scores, with the lowest on top
    std::vector<RowScore> rows_;
};

}  // namespace orthoplex::ISA::sparse
