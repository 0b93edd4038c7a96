#include "qiht/runtime/batch.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "qiht/runtime/thread_pool.hpp"

namespace qiht {
namespace {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds kPollInterval{50};

// What the threads share.
struct Batch {
  template <class Action>
  void guarded(Action action) {
    try {
      action();
    } catch (const std::exception&) {
      if (!stopped.exchange(true)) error = std::current_exception();
    }
  }

  Size signals;
  Size block;
  std::atomic<Size> next{0};
  std::atomic<Size> done{0};
  std::atomic<bool> stopped{false};
  std::exception_ptr error{};  // NOLINT(readability-redundant-member-init): GCC asks for it.
};

// One thread's state. It is written in every iteration, so it has a cache line to itself.
class alignas(64) Thread final : public Worker {
 public:
  // Only the calling thread has a `poll`.
  Thread(Batch& batch, const Poll* poll) : batch_(batch), poll_(poll) {}

  bool stop_requested() override {
    if (poll_ != nullptr && --calls_to_skip_ < 0) poll_if_due();
    return batch_.stopped.load(std::memory_order_relaxed);
  }

  void count_done(Size signals) override {
    batch_.done.fetch_add(signals, std::memory_order_relaxed);
  }

  bool take(Size& first, Size& count) override {
    first = batch_.next.fetch_add(batch_.block);
    count = std::min(batch_.block, batch_.signals - first);
    return count > 0 && !batch_.stopped;
  }

 private:
  // Reading the clock costs a few percent of a small iteration. So while iterations are quick, only
  // every sixteenth reads it.
  void poll_if_due() {
    constexpr std::chrono::microseconds kQuick{500};
    const Clock::time_point now = Clock::now();
    calls_to_skip_ = now - last_reading_ < kQuick ? 15 : 0;
    last_reading_ = now;
    if (now < next_poll_) return;
    (*poll_)(batch_.done);
    next_poll_ = Clock::now() + kPollInterval;
  }

  Batch& batch_;
  const Poll* poll_;
  Clock::time_point last_reading_;
  Clock::time_point next_poll_ = Clock::now() + kPollInterval;
  int calls_to_skip_ = 0;
};

}  // namespace

void run_batch(Size signals, Size block, const Threads& threads, const Poll& poll,
               const std::function<void(Worker&)>& work) {
  if (signals == 0) return;
  Batch batch{signals, block};
  const Size workers = std::min({threads.count, threads.signals, round_up(signals, block) / block});
  const auto take_part = [&](const Poll* own_poll) {
    const ThreadPool pool(threads.count / workers);
    Thread thread(batch, own_poll);
    batch.guarded([&] { work(thread); });
  };

  std::mutex mutex;
  std::condition_variable helper_exited;
  std::size_t exited = 0;
  const auto help = [&] {
    take_part(nullptr);
    const std::scoped_lock lock(mutex);
    ++exited;
    helper_exited.notify_one();
  };
  std::vector<std::thread> helpers;
  batch.guarded([&] {
    try {
      for (Size i = 1; i < workers; ++i) helpers.emplace_back(help);
    } catch (const std::system_error&) {
      return;  // The system has no more threads to give: those that started do all the work.
    }
  });

  take_part(&poll);
  const auto all_exited = [&] {
    std::unique_lock<std::mutex> lock(mutex);
    return helper_exited.wait_for(lock, kPollInterval, [&] { return exited == helpers.size(); });
  };
  while (!batch.stopped && !all_exited()) batch.guarded([&] { poll(batch.done); });
  for (std::thread& helper : helpers) helper.join();
  if (batch.error) std::rethrow_exception(batch.error);
}

}  // namespace qiht
