// Runs a batch on plain threads. OpenMP is avoided: it hangs after fork, and a second copy of its
// runtime crashes beside other libraries.
//
// The batch is cut into blocks whose bounds do not depend on the number of threads, so results do
// not either. Iteration counts are heavy-tailed, so threads take blocks as they become free.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "qiht/vectors.hpp"

namespace qiht {

// Called on the calling thread, on a timer, with the number of signals done. It stops the batch by
// throwing.
using Poll = std::function<void(Size done)>;

class Batch {
 public:
  Batch(Size signals, Size block, Poll poll)
      : signals_(signals), block_(block), poll_(std::move(poll)) {}

  // Calls make_solver() once per thread and solver(first, count) once per block. The calling thread
  // takes part. The first exception stops the other threads and is rethrown here.
  template <class MakeSolver>
  void run(Size threads, MakeSolver make_solver) {
    if (signals_ == 0) return;
    const auto work = [&] {
      guarded([&] {
        auto solver = make_solver();
        for (Size first = take(); first < signals_ && !stopped_; first = take()) {
          solver(first, std::min(block_, signals_ - first));
        }
      });
    };
    const Size wanted = std::min(threads, round_up(signals_, block_) / block_) - 1;
    std::vector<std::thread> helpers;
    helpers.reserve(std::max<Size>(wanted, 0));
    guarded([&] { start(helpers, wanted, work); });
    work();
    wait_for(static_cast<Size>(helpers.size()));
    for (std::thread& helper : helpers) helper.join();
    if (error_) std::rethrow_exception(error_);
  }

  // Solvers call this in every iteration, and give up when it is true.
  bool stop_requested() {
    if (std::this_thread::get_id() == caller_ && --calls_to_skip_ < 0) poll_if_due();
    return stopped_.load(std::memory_order_relaxed);
  }

  void count_done() { done_.fetch_add(1, std::memory_order_relaxed); }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kPollInterval{50};

  // Reading the clock costs a few percent of a small iteration, so quick ones share a reading.
  void poll_if_due() {
    constexpr std::chrono::microseconds kQuick{500};
    const Clock::time_point now = Clock::now();
    calls_to_skip_ = now - last_reading_ < kQuick ? 15 : 0;
    last_reading_ = now;
    if (now < next_poll_) return;
    poll_(done_);
    next_poll_ = Clock::now() + kPollInterval;
  }

  Size take() { return next_.fetch_add(block_); }

  template <class Work>
  void start(std::vector<std::thread>& helpers, Size count, const Work& work) {
    try {
      for (Size i = 0; i < count; ++i) {
        helpers.emplace_back([this, &work] {
          work();
          const std::scoped_lock lock(mutex_);
          ++exited_;
          helper_exited_.notify_one();
        });
      }
    } catch (const std::system_error&) {
      return;  // The system has no more threads to give: those that started do all the work.
    }
  }

  void wait_for(Size helpers) {
    while (!stopped_) {
      {
        std::unique_lock<std::mutex> lock(mutex_);
        if (helper_exited_.wait_for(lock, kPollInterval, [&] { return exited_ == helpers; })) {
          return;
        }
      }
      guarded([this] { poll_(done_); });
    }
  }

  template <class Action>
  void guarded(Action action) {
    try {
      action();
    } catch (const std::exception&) {
      if (!stopped_.exchange(true)) error_ = std::current_exception();
    }
  }

  Size signals_;
  Size block_;
  Poll poll_;
  std::thread::id caller_ = std::this_thread::get_id();
  std::atomic<Size> next_{0};
  std::atomic<Size> done_{0};
  std::atomic<bool> stopped_{false};
  std::exception_ptr error_;
  std::mutex mutex_;
  std::condition_variable helper_exited_;
  Size exited_ = 0;
  // The caller writes these in every iteration: they lie a cache line away from what all read.
  Clock::time_point last_reading_;
  Clock::time_point next_poll_ = Clock::now() + kPollInterval;
  int calls_to_skip_ = 0;
};

}  // namespace qiht
