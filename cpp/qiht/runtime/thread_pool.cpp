#include "qiht/runtime/thread_pool.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace qiht {
namespace {

// Null within a loop, and on a thread that has no pool.
thread_local ThreadPool* current_pool = nullptr;

// The next loop is seldom further off than this, and waking a thread takes a tenth as long.
constexpr std::chrono::microseconds kWakeful{300};

// Waits without sleeping. Returns false if `ready` is still false after kWakeful.
template <class Ready>
bool spin_until(Ready ready) {
  constexpr int kTries = 2000;
  const auto end = std::chrono::steady_clock::now() + kWakeful;
  do {
    for (int i = 0; i < kTries; ++i) {
      if (ready()) return true;
    }
    std::this_thread::yield();
  } while (std::chrono::steady_clock::now() < end);
  return false;
}

}  // namespace

// Share i of every loop is offered to helper i, which thus keeps its part of each array in its own
// cache. The owner takes back a share that has not been started, so a helper that gets no core
// delays nothing.
class ThreadPool::Helpers {
 public:
  explicit Helpers(Size threads) : shares_(threads) {
    try {
      for (Size i = 1; i < threads; ++i) threads_.emplace_back([this, i] { help(i); });
    } catch (const std::system_error&) {
      return;  // The system has no more threads to give, so the owner takes their shares.
    }
  }

  ~Helpers() {
    closing_ = true;
    wake();
    for (std::thread& thread : threads_) thread.join();
  }

  Helpers(const Helpers&) = delete;
  Helpers& operator=(const Helpers&) = delete;

  void run(Size count, Size shares, Call call, const void* work) {
    loop_ = {count, shares, call, work};
    for (Size i = 1; i < shares; ++i) shares_[i].state = State::kOffered;
    if (sleepers_ > 0) wake();
    loop_.run(0);
    for (Size i = 1; i < shares; ++i) take(i);
    for (Size i = 1; i < shares; ++i) {
      while (!spin_until([&] { return shares_[i].state == State::kDone; })) {
        std::this_thread::sleep_for(kWakeful / 10);
      }
    }
  }

 private:
  enum class State : std::uint8_t { kDone, kOffered, kTaken };
  struct alignas(64) Share {
    std::atomic<State> state{State::kDone};
  };

  struct Loop {
    void run(Size i) const { call(work, count * i / shares, count * (i + 1) / shares, i); }

    Size count;
    Size shares;
    Call call;
    const void* work;
  };

  void take(Size i) {
    State offered = State::kOffered;
    if (!shares_[i].state.compare_exchange_strong(offered, State::kTaken)) return;
    loop_.run(i);
    shares_[i].state = State::kDone;
  }

  void help(Size i) {
    const auto called = [&] { return shares_[i].state == State::kOffered || closing_; };
    while (!closing_) {
      if (!spin_until(called)) {
        std::unique_lock<std::mutex> lock(mutex_);
        ++sleepers_;
        alarm_.wait(lock, called);
        --sleepers_;
      }
      take(i);
    }
  }

  void wake() {
    const std::scoped_lock lock(mutex_);
    alarm_.notify_all();
  }

  std::vector<Share> shares_;
  Loop loop_{};
  std::atomic<bool> closing_{false};
  std::atomic<int> sleepers_{0};
  std::mutex mutex_;
  std::condition_variable alarm_;
  std::vector<std::thread> threads_;
};

ThreadPool::ThreadPool(Size threads)
    : threads_(threads), outer_(std::exchange(current_pool, this)) {}

ThreadPool::~ThreadPool() { current_pool = outer_; }

Size ThreadPool::size() { return current_pool != nullptr ? current_pool->threads_ : 1; }

void ThreadPool::run(Size count, Size most_threads, Call call, const void* work) {
  ThreadPool* pool = current_pool;
  if (pool == nullptr || pool->threads_ == 1) return call(work, 0, count, 0);
  if (!pool->helpers_) pool->helpers_ = std::make_unique<Helpers>(pool->threads_);
  current_pool = nullptr;
  pool->helpers_->run(count, std::min(most_threads, pool->threads_), call, work);
  current_pool = pool;
}

}  // namespace qiht
