#include <gnuradio/quantest/core/worker_pool.h>

#include <utility>

namespace quantest {

WorkerPool::~WorkerPool() {
  std::unique_lock lock(mutex_);
  closing_ = true;
  lock.unlock();
  offered_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void WorkerPool::run(size_t tasks, size_t workers, const Task& task) {
  std::unique_lock lock(mutex_);
  while (threads_.size() + 1 < workers) {
    threads_.emplace_back(&WorkerPool::serve, this, threads_.size() + 1);
  }
  task_ = &task, next_ = 0, tasks_ = tasks, workers_ = workers;
  if (workers > 1) offered_.notify_all();
  work(0, lock);
  finished_.wait(lock, [this] { return running_ == 0; });
  if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
}

void WorkerPool::serve(size_t worker) {
  std::unique_lock lock(mutex_);
  while (!closing_) {
    work(worker, lock);
    if (running_ == 0) finished_.notify_one();
    if (!closing_) offered_.wait(lock);
  }
}

void WorkerPool::work(size_t worker, std::unique_lock<std::mutex>& lock) {
  while (next_ < tasks_ && worker < workers_) {
    const size_t own = next_++;
    ++running_;
    lock.unlock();
    try {
      (*task_)(own, worker);
      lock.lock();
    } catch (...) {
      lock.lock();
      error_ = std::current_exception();
    }
    --running_;
  }
}

}  // namespace quantest
