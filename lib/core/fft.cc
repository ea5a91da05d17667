#include <fftw3.h>
#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/fft.h>

#include <map>
#include <mutex>
#include <stdexcept>
#include <utility>

namespace quantest {
namespace {

fftwf_complex* as_fftw(const std::complex<float>* samples) {
  return reinterpret_cast<fftwf_complex*>(const_cast<std::complex<float>*>(samples));
}

// GNU Radio's blocks share FFTW's planner with ours, but not a lock. This makes FFTW take its own.
[[maybe_unused]] const bool kPlannerIsLocked = (fftwf_make_planner_thread_safe(), true);

}  // namespace

Fft::Fft(size_t length, Direction direction) {
  static std::mutex mutex;
  static std::map<std::pair<size_t, Direction>, fftwf_plan> plans;
  const std::lock_guard lock(mutex);
  fftwf_plan& plan = plans[{length, direction}];
  if (!plan) {
    Aligned<std::complex<float>> in(length), out(length);
    const int sign = direction == Direction::kForward ? FFTW_FORWARD : FFTW_BACKWARD;
    plan = fftwf_plan_dft_1d(static_cast<int>(length), as_fftw(in.data()), as_fftw(out.data()),
                             sign, FFTW_ESTIMATE);
    if (!plan) throw std::invalid_argument("FFTW cannot plan a transform of this length");
  }
  plan_ = plan;
}

void Fft::operator()(const std::complex<float>* in, std::complex<float>* out) const {
  fftwf_execute_dft(plan_, as_fftw(in), as_fftw(out));
}

}  // namespace quantest
