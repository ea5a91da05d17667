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

// GNU Radio's blocks share FFTW's one planner with ours. Its threads must be set up before the
// first plan, as they are there: a planner that gains them later rejects the user's wisdom file,
// which GNU Radio then overwrites. And since we share no lock with those blocks, FFTW takes its
// own.
[[maybe_unused]] const bool kIsSetUp =
    (fftwf_init_threads(), fftwf_make_planner_thread_safe(), true);

constexpr int kRealInput = 0;  // in place of the sign of a complex transform

// The thread count belongs to the planner, and a stock block leaves its own there. Our transforms
// are too short to gain from threads.
fftwf_plan find_plan(size_t length, int sign) {
  static std::mutex mutex;
  static std::map<std::pair<size_t, int>, fftwf_plan> plans;
  const std::lock_guard lock(mutex);
  fftwf_plan& plan = plans[{length, sign}];
  if (plan) return plan;
  Aligned<std::complex<float>> samples(length), spectrum(length);
  fftwf_complex *in = as_fftw(samples.data()), *out = as_fftw(spectrum.data());
  const int size = static_cast<int>(length), threads = fftwf_planner_nthreads();
  fftwf_plan_with_nthreads(1);
  plan = sign == kRealInput ? fftwf_plan_dft_r2c_1d(size, *in, out, FFTW_ESTIMATE)
                            : fftwf_plan_dft_1d(size, in, out, sign, FFTW_ESTIMATE);
  fftwf_plan_with_nthreads(threads);
  if (!plan) throw std::invalid_argument("FFTW cannot plan a transform of this length");
  return plan;
}

}  // namespace

Fft::Fft(size_t length, Direction direction)
    : plan_(find_plan(length, direction == Direction::kForward ? FFTW_FORWARD : FFTW_BACKWARD)) {}

RealFft::RealFft(size_t length) : plan_(find_plan(length, kRealInput)) {}

void RealFft::operator()(const float* in, std::complex<float>* out) const {
  fftwf_execute_dft_r2c(plan_, const_cast<float*>(in), as_fftw(out));
}

void Fft::operator()(const std::complex<float>* in, std::complex<float>* out) const {
  fftwf_execute_dft(plan_, as_fftw(in), as_fftw(out));
}

}  // namespace quantest
