// Lets the loops of one large signal use several threads.
//
// A batch gives each of its workers a pool of the threads that no other signal needs. Any loop on
// that worker's thread may then call `parallel_for`. A result must not depend on how a loop is
// shared out, so sums are taken over pieces whose bounds depend on the length alone.
#pragma once

#include <array>
#include <memory>

#include "qiht/types/basics.hpp"

// Inlines all that a function calls. In a large file, GCC would otherwise stop inlining loops'
// bodies.
#ifdef __GNUC__
#define QIHT_FLATTEN __attribute__((flatten))
#else
#define QIHT_FLATTEN
#endif

namespace qiht {

// While a pool exists, `parallel_for` on the thread that made it uses it. Its threads start at the
// first long loop.
class ThreadPool {
 public:
  explicit ThreadPool(Size threads);
  ~ThreadPool();
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;

  // How many threads a loop on this thread may get, and so how many need scratch space.
  static Size size();

  using Call = void (*)(const void* work, Size begin, Size end, Size thread);
  static void run(Size count, Size most_threads, Call call, const void* work);

 private:
  class Helpers;

  Size threads_;
  // The pool that this one hides, since a user's operator may itself call a solver.
  ThreadPool* outer_;
  std::unique_ptr<Helpers> helpers_;
};

// A thread is worth waking for a loop over this many numbers.
inline constexpr Size kNumbersPerThread = Size{1} << 14;

// Calls work(begin, end, thread) on ranges that cover `count` items of `item_size` numbers each.
// `work` must not throw. A nested parallel_for runs on the thread that calls it, as thread 0.
template <class Work>
void parallel_for(Size count, Size item_size, const Work& work) {
  const ThreadPool::Call call = [](const void* own, Size begin, Size end, Size thread) {
    (*static_cast<const Work*>(own))(begin, end, thread);
  };
  const Size most_threads = std::min(count, count * item_size / kNumbersPerThread);
  if (most_threads < 2) return call(&work, 0, count, 0);
  ThreadPool::run(count, most_threads, call, &work);
}

// Calls work(begin, end) on ranges of an array. They start at multiples of any pack's size.
template <class Work>
inline void parallel_ranges(Size length, const Work& work) {
  constexpr Size kGrain = 64;
  if (length < 2 * kNumbersPerThread) return work(0, length);
  parallel_for((length + kGrain - 1) / kGrain, kGrain, [&](Size begin, Size end, Size /*thread*/) {
    work(begin * kGrain, std::min(end * kGrain, length));
  });
}

// The visitor is a copy, which the loop's stores cannot alias.
template <Size kStep, class Visit>
// NOLINTNEXTLINE(performance-unnecessary-value-param)
QIHT_FLATTEN void visit_range(Size begin, Size end, const Visit visit) {
  for (Size i = begin; i < end; i += kStep) visit(i);
}

// Calls visit(i) for each multiple of kStep below `length`.
template <Size kStep = 1, class Visit>
void parallel_each(Size length, const Visit& visit) {
  parallel_ranges(length, [&](Size begin, Size end) { visit_range<kStep>(begin, end, visit); });
}

template <class T>
void copy_values(const T* from, Size count, T* to) {
  parallel_ranges(count,
                  [=](Size begin, Size end) { std::copy(from + begin, from + end, to + begin); });
}

template <class T>
void set_zero(T* values, Size count) {
  parallel_ranges(count,
                  [=](Size begin, Size end) { std::fill(values + begin, values + end, T{0}); });
}

// Several sums that are taken in one loop.
template <std::size_t kCount>
struct Sums : std::array<double, kCount> {
  void operator+=(const Sums& other) {
    for (std::size_t i = 0; i < kCount; ++i) (*this)[i] += other[i];
  }
};

inline constexpr Size kMostPieces = 32;

template <class Part>
auto sum_in_pieces(Size length, const Part& part, Size item_size) {
  const Size pieces = std::min({length * item_size / kNumbersPerThread, kMostPieces, length});
  const Size piece = round_up((length + pieces - 1) / pieces, item_size == 1 ? 64 : 1);
  const Size count = (length + piece - 1) / piece;
  std::array<decltype(part(0, 0)), kMostPieces> sums{};
  parallel_for(count, piece * item_size, [&](Size begin, Size end, Size /*thread*/) {
    for (Size i = begin; i < end; ++i) sums[i] = part(i * piece, std::min((i + 1) * piece, length));
  });
  for (Size i = 1; i < count; ++i) sums[0] += sums[i];
  return sums[0];
}

// The sum of part(begin, end) over ranges that cover `length` items. The ranges and the order of
// the additions depend on the length alone. `part` may return any type that has +=.
template <class Part>
inline auto parallel_sum(Size length, const Part& part, Size item_size = 1) {
  if (length < 2 || length * item_size < 2 * kNumbersPerThread) return part(0, length);
  return sum_in_pieces(length, part, item_size);
}

// Like parallel_sum, for a part(begin, end, thread) that also writes to the `reach` items on each
// side of its range. The even pieces run first and then the odd ones, so concurrent pieces never
// write to the same item.
template <class Part>
auto parallel_sum_in_turns(Size count, Size item_size, Size reach, const Part& part) {
  const Size piece = std::max({2 * reach, (count + kMostPieces - 1) / kMostPieces,
                               (kNumbersPerThread + item_size - 1) / item_size});
  const Size pieces = (count + piece - 1) / piece;
  if (pieces < 2) return part(0, count, 0);
  std::array<decltype(part(0, 0, 0)), kMostPieces> sums{};
  const Size turns = reach > 0 ? 2 : 1;
  for (Size turn = 0; turn < turns; ++turn) {
    parallel_for((pieces - turn + turns - 1) / turns, piece * item_size,
                 [&](Size begin, Size end, Size thread) {
                   for (Size i = turn + begin * turns; i < end * turns; i += turns)
                     sums[i] = part(i * piece, std::min((i + 1) * piece, count), thread);
                 });
  }
  for (Size i = 1; i < pieces; ++i) sums[0] += sums[i];
  return sums[0];
}

}  // namespace qiht
