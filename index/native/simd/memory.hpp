// Prefetching, and scratch memory that vector loops may run past the end of.
#pragma once

#include <new>

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

// The L2 cache can wait for about twice as many lines at once as the L1.
enum Cache { L2 = 2, L1 = 3 };

template <Cache Into = L2>
void prefetch(const void* address) {
    __builtin_prefetch(address, 0, Into);
    asm volatile("");  // or GCC takes a function that only prefetches for idle, and drops its calls
}

inline void prefetch(const void* address, size_t bytes) {
    const auto start = reinterpret_cast<uintptr_t>(address);
    for (uintptr_t line = start & ~(LINE - 1); line < start + bytes; line += LINE)
        prefetch(reinterpret_cast<const void*>(line));
}

// Scratch memory that is reused between queries. It starts on a cache line and has room for one
// more vector past its end, so that loops need no scalar remainder.
template <class T>
class Buffer {
   public:
    Buffer() = default;
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() { release(data_); }

    // Makes room for `count` values and keeps those already there.
    T* reserve(size_t count) {
        if (count > capacity_ || !data_) grow(std::max(count, 2 * capacity_));
        return data_;
    }
    T* data() const { return data_; }
    T& operator[](size_t index) const { return data_[index]; }

   private:
    static void release(T* data) { ::operator delete(data, std::align_val_t{LINE}); }

    [[gnu::noinline]] void grow(size_t capacity) {
        const size_t bytes = capacity * sizeof(T) + 2 * LINE;
        T* data = static_cast<T*>(::operator new(bytes, std::align_val_t{LINE}));
        std::memset(static_cast<void*>(data), 0, bytes);
        std::copy_n(data_, capacity_, data);
        release(std::exchange(data_, data));
        capacity_ = capacity;
    }

    T* data_ = nullptr;
    size_t capacity_ = 0;
};

}  // namespace orthoplex::ISA
