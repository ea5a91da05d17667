#pragma once

#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace quantest {

// Threads that help their owner through a list of tasks. They start on first use, and then sleep
// between calls.
class WorkerPool {
 public:
  using Task = std::function<void(size_t task, size_t worker)>;

  ~WorkerPool();

  // Runs each task once, on up to so many workers, of which the caller is number 0. It never waits
  // for a thread that has not begun, so a busy machine costs nothing. Rethrows a task's exception.
  void run(size_t tasks, size_t workers, const Task& task);

 private:
  void serve(size_t worker);
  void work(size_t worker, std::unique_lock<std::mutex>& lock);

  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable offered_, finished_;
  const Task* task_ = nullptr;
  size_t next_ = 0, tasks_ = 0, workers_ = 0, running_ = 0;
  bool closing_ = false;
  std::exception_ptr error_;
};

}  // namespace quantest
