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

// How long a thread spins before it sleeps. The next loop usually comes sooner than this, and
// waking a sleeping thread takes about a tenth as long.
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

// The threads of a pool. Share i of every loop goes to thread i, which thus keeps its part of each
// array in its own cache. A share is cut into a few chunks. A thread that has finished its own
// share takes chunks from the far end of the others, so a helper that gets a slow core, or none,
// causes little delay.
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

  void run(Size count, Size most_threads, Call call, const void* work) {
    const Size shares = std::min(most_threads, static_cast<Size>(shares_.size()));
    const Size chunks = std::min(most_threads / shares, kMostChunks);
    loop_ = {count, shares, chunks, call, work};
    for (Size i = 0; i < shares; ++i) shares_[i].left = (1U << chunks) - 1;
    for (Size i = 1; i < shares; ++i) shares_[i].state = State::kCalled;
    if (sleepers_ > 0) wake();
    take_chunks(0);
    for (Size i = 1; i < shares; ++i) {
      State called = State::kCalled;
      if (shares_[i].state.compare_exchange_strong(called, State::kIdle)) continue;
      while (!spin_until([&] { return shares_[i].state == State::kIdle; })) {
        std::this_thread::sleep_for(kWakeful / 10);
      }
    }
  }

 private:
  static constexpr Size kMostChunks = 8;

  enum class State : std::uint8_t { kIdle, kCalled, kWorking };
  struct alignas(64) Share {
    std::atomic<State> state{State::kIdle};  // The state of this share's thread.
    std::atomic<unsigned> left{0};           // A bit for each chunk that no thread has taken.
  };

  struct Loop {
    Size count;
    Size shares;
    Size chunks;  // In each share.
    Call call;
    const void* work;
  };

  void take_chunks(Size thread) {
    const auto [count, shares, chunks, call, work] = loop_;
    for (Size turn = 0; turn < shares; ++turn) {
      const Size share = (thread + turn) % shares;
      for (Size i = 0; i < chunks; ++i) {
        const Size chunk = turn == 0 ? i : chunks - 1 - i;
        const unsigned bit = 1U << chunk;
        if ((shares_[share].left.fetch_and(~bit) & bit) == 0) {
          if (shares_[share].left == 0) break;
          continue;
        }
        const Size number = share * chunks + chunk;
        call(work, count * number / (shares * chunks), count * (number + 1) / (shares * chunks),
             thread);
      }
    }
  }

  void help(Size i) {
    const auto called = [&] { return shares_[i].state == State::kCalled || closing_; };
    while (!closing_) {
      if (!spin_until(called)) {
        std::unique_lock<std::mutex> lock(mutex_);
        ++sleepers_;
        alarm_.wait(lock, called);
        --sleepers_;
      }
      State expected = State::kCalled;
      if (!shares_[i].state.compare_exchange_strong(expected, State::kWorking)) continue;
      take_chunks(i);
      shares_[i].state = State::kIdle;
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
  pool->helpers_->run(count, most_threads, call, work);
  current_pool = pool;
}

}  // namespace qiht
