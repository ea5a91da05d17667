// The M-step. A pass over the samples gives the score and the curvature in terms of each path's
// three shapes; the chain rule turns them into a Gauss-Newton step on the quantized likelihood:
//   theta += J^-1 g,  g = sum over rails of e grad f,  J = sum of (1 - v) grad f grad f'
// where f is the signal, and e and v are the mean and variance of the noise given the ADC's cell.
#include <gnuradio/quantest/arrays/path_fit.h>

#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <optional>

#include "arrays/subspace.h"

namespace quantest {
namespace {

using Complex = std::complex<double>;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// The longest steps over which the model is near enough to linear.
constexpr double kMaxStepChips = 0.25, kMaxStepRadians = 0.5;
constexpr double kMaxAmplitude = 1e5;  // in noise deviations; beyond it a fit is running away

// The signs s that maximise sum(s evidence) less `transition_penalty` for each change, by Viterbi's
// method.
std::vector<double> decide_signs(const std::vector<double>& evidence, double transition_penalty) {
  std::vector<double> lead(evidence.size()), signs(evidence.size());  // lead of +1 over -1
  double carried = 0;
  for (size_t k = 0; k < evidence.size(); ++k) {
    lead[k] = carried + 2 * evidence[k];
    carried = std::min(std::max(lead[k], -transition_penalty), transition_penalty);
  }
  double next = 0;
  for (size_t k = evidence.size(); k-- > 0;) {
    signs[k] = next = lead[k] + next * transition_penalty < 0 ? -1 : 1;
  }
  return signs;
}

class Solver {
 public:
  Solver(PathFitter& fitter, const ArraySamples& samples, const std::vector<double>& start)
      : samples_(samples),
        correlator_(fitter.correlator),
        response_(fitter.response),
        options_(fitter.options),
        antennas_(samples.antennas),
        each_(kDirection + response_.axes),
        paths_(start.size() / each_),
        width_(kShapes * paths_),
        theta_(Eigen::Map<const VectorXd>(start.data(), start.size())),
        slopes_(antennas_, start.size()) {}

  PathFit run() {
    PathFit fit{};
    begin();
    VectorXd step, previous;
    for (fit.passes = 1;; ++fit.passes) {
      linearize();
      MatrixXd curvature = information_;
      if (fit.passes > 1) bfgs_update(curvature, step, previous - gradient_);
      step = free_directions().solve(curvature, gradient_);
      if (!step.allFinite() || diverges()) break;
      fit.converged = fit.passes > 1 && step.dot(gradient_) < std::pow(options_.tolerance, 2);
      const double ratio = trust_region_ratio(step);
      if (fit.passes == 1 && one_step_suffices(step, ratio)) {
        fit.converged = true;
        predict_scores(step);
      }
      step /= std::max(1.0, ratio);
      previous = gradient_;
      move(step);
      if (fit.converged || fit.passes >= options_.max_passes) break;
      correlator_.run(samples_, signal_, true);
      strip_signs();
    }
    report(fit);
    return fit;
  }

 private:
  Complex gain(size_t l) const {
    return {theta_[l * each_ + kGainRe], theta_[l * each_ + kGainIm]};
  }

  size_t shape_of(size_t p) const {
    return p / each_ * kShapes + (p % each_ == kDelay ? 1 : p % each_ == kDoppler ? 2 : 0);
  }

  // The drop in antenna m's score i when shape j joins the signal with this amplitude.
  Complex score_drop(size_t m, size_t i, size_t j, Complex amplitude) const {
    const Complex* pair = &correlator_.curvature[(m * width_ + j) * 2 * width_ + i];
    return amplitude.real() * pair[0] + amplitude.imag() * pair[width_];
  }

  Complex explained(size_t m, size_t i) const {
    Complex sum = 0;
    for (size_t l = 0; l < paths_; ++l) {
      sum += score_drop(m, i, kShapes * l, signal_.amplitudes[l * antennas_ + m]);
    }
    return sum;
  }

  // From a tracker's prediction, one step is as efficient as the maximum (Le Cam). What a Newton
  // step leaves is about its length in deviations times the phase that it turns.
  bool one_step_suffices(const VectorXd& step, double ratio) const {
    if (!correlator_.linearizes || ratio >= 1) return false;
    const auto amplitudes = Eigen::MatrixXcd::Map(signal_.amplitudes.data(), antennas_, paths_);
    return amplitudes.rowwise().squaredNorm().maxCoeff() / 2 < kLinearPower &&
           ratio * std::sqrt(step.dot(gradient_)) < options_.tolerance;
  }

  // The scores that another pass would give after a step.
  void predict_scores(const VectorXd& step) {
    for (size_t m = 0; m < antennas_; ++m) {
      for (size_t p = 0; p < paths_ * each_; ++p) {
        const Complex change = slopes_(m, p) * step[p];
        for (size_t i = 0; i < width_; ++i) {
          scores_[m * width_ + i] -= score_drop(m, i, shape_of(p), change);
        }
      }
    }
  }

  // Takes a step, and renews the signal and its slope in each parameter.
  void move(const VectorXd& step) {
    if (step.allFinite()) theta_ += step;
    signal_.replicas.clear();
    signal_.amplitudes.clear();
    const size_t axes = response_.axes;
    for (size_t l = 0, p = 0; l < paths_; ++l, p += each_) {
      if (axes == 3) theta_.segment<3>(p + kDirection).normalize();
      const double epoch_s = l < options_.epochs_s.size() ? options_.epochs_s[l] : 0;
      signal_.replicas.push_back({theta_[p + kDelay], theta_[p + kDoppler], epoch_s});
      for (size_t m = 0; m < antennas_; ++m) {
        const double* lever = response_.phases.data() + m * axes;
        double phase = 0;
        for (size_t a = 0; a < axes; ++a) phase += lever[a] * theta_[p + kDirection + a];
        const Complex steering = response_.gains[m] * std::polar(1.0, phase), j(0, 1);
        const Complex amplitude = gain(l) * steering;
        slopes_(m, p + kGainRe) = steering;
        slopes_(m, p + kGainIm) = j * steering;
        slopes_(m, p + kDelay) = amplitude;
        slopes_(m, p + kDoppler) = 2 * M_PI * j * amplitude;
        for (size_t a = 0; a < axes; ++a) slopes_(m, p + kDirection + a) = j * lever[a] * amplitude;
      }
    }
    if (!response_.whitener.empty()) {
      const auto transposed =
          Eigen::MatrixXcd::Map(response_.whitener.data(), antennas_, antennas_);
      slopes_ = transposed.transpose().lazyProduct(slopes_).eval();
    }
    for (size_t p = kDelay; p < paths_ * each_; p += each_) {
      signal_.amplitudes.insert(signal_.amplitudes.end(), &slopes_(0, p),
                                &slopes_(0, p) + antennas_);
    }
  }

  // A pass without a signal gives the signs, the gains, and the scores that these leave.
  void begin() {
    for (size_t p = 0; p < paths_ * each_; p += each_) {
      theta_[p + kGainRe] = theta_[p + kGainIm] = 0;
      if (options_.doppler == Doppler::kCommon) theta_[p + kDoppler] = theta_[kDoppler];
    }
    move(VectorXd::Zero(theta_.size()));
    const Waveform& waveform = correlator_.waveform;
    signal_.bounds = waveform.bounds(samples_.count, theta_[kDelay], theta_[kDoppler]);
    signal_.signs.assign(signal_.bounds.size() - 1, 1);
    correlator_.run(samples_, signal_, true);
    if (signal_.signs.size() > 1) {
      const double odds_against_change = 2 * waveform.periods_per_bit - 1;
      signal_.signs =
          decide_signs(sign_evidence(), options_.noise_factor * std::log(odds_against_change));
    }
    strip_signs();
    linearize();
    move(free_directions(0, paths_).solve(information_, gradient_));
    for (size_t i = 0; i < scores_.size(); ++i) scores_[i] -= explained(i / width_, i % width_);
  }

  // Half the log-likelihood ratio of each segment's sign, from the beam on the first path.
  std::vector<double> sign_evidence() const {
    std::vector<Complex> prompts(signal_.signs.size());
    double energy = 0, total = 0;
    for (size_t m = 0; m < antennas_; ++m) {
      const Complex steering = slopes_(m, kGainRe);
      energy += (std::conj(steering) * score_drop(m, 0, 0, steering)).real();
      for (size_t k = 0; k < prompts.size(); ++k) {
        prompts[k] += std::conj(steering) * correlator_.scores[(k * antennas_ + m) * width_];
      }
    }
    Complex square = 0;
    for (Complex prompt : prompts) square += prompt * prompt;
    const Complex back = std::polar(1.0, -std::arg(square) / 2);
    for (Complex prompt : prompts) total += std::abs((prompt * back).real());
    std::vector<double> evidence;
    for (Complex prompt : prompts) evidence.push_back((prompt * back).real() * total / energy);
    return evidence;
  }

  void strip_signs() {
    scores_.assign(antennas_ * width_, 0);
    const Complex* score = correlator_.scores.data();
    for (double sign : signal_.signs) {
      for (Complex& sum : scores_) sum += sign * *score++;
    }
  }

  void linearize() {
    const size_t count = theta_.size();
    gradient_.setZero(count);
    information_.setZero(count, count);
    for (size_t p = 0; p < count; ++p) {
      const size_t i = shape_of(p);
      for (size_t m = 0; m < antennas_; ++m) {
        gradient_[p] += dot(slopes_(m, p), scores_[m * width_ + i]);
      }
      for (size_t q = 0; q <= p; ++q) {
        const size_t j = shape_of(q);
        double sum = 0;
        for (size_t m = 0; m < antennas_; ++m) {
          sum += dot(slopes_(m, p), score_drop(m, i, j, slopes_(m, q)));
        }
        information_(p, q) = information_(q, p) = sum;
      }
    }
  }

  static double dot(Complex a, Complex b) { return a.real() * b.real() + a.imag() * b.imag(); }

  // Paths [held, held + count) may change only their gains.
  Subspace free_directions(size_t held = 0, size_t count = 0) const {
    Subspace free(theta_.size());
    std::optional<size_t> doppler;
    for (size_t l = 0, p = 0; l < paths_; ++l, p += each_) {
      for (size_t q : {kGainRe, kGainIm}) free.add(free.new_direction(), p + q);
      if (held <= l && l < held + count) continue;
      free.add(free.new_direction(), p + kDelay);
      if (options_.doppler != Doppler::kKnown) {
        if (!doppler || options_.doppler == Doppler::kEach) doppler = free.new_direction();
        free.add(*doppler, p + kDoppler);
      }
      add_turns(free, p + kDirection);
    }
    return free;
  }

  // Of the direction whose cosines start at `first`. With three axes it stays on the sphere.
  void add_turns(Subspace& free, size_t first) const {
    if (response_.axes < 3) {
      for (size_t a = 0; a < response_.axes; ++a) free.add(free.new_direction(), first + a);
      return;
    }
    const Eigen::Vector3d u = theta_.segment<3>(first), across = u.unitOrthogonal();
    for (const Eigen::Vector3d& tangent : {across, u.cross(across)}) {
      const size_t turn = free.new_direction();
      for (size_t a = 0; a < 3; ++a) free.add(turn, first + a, tangent[a]);
    }
  }

  // Noise bends a weak path's likelihood away from the Fisher information. The BFGS update puts in
  // the curvature that the last step met.
  static void bfgs_update(MatrixXd& curvature, const VectorXd& step, const VectorXd& drop) {
    const VectorXd expected = curvature * step;
    if (drop.dot(step) > 0.1 * expected.dot(step)) {
      curvature += drop * drop.transpose() / drop.dot(step);
      curvature -= expected * expected.transpose() / expected.dot(step);
    }
  }

  bool diverges() const {
    return std::any_of(signal_.amplitudes.begin(), signal_.amplitudes.end(),
                       [](Complex a) { return std::norm(a) > kMaxAmplitude * kMaxAmplitude; });
  }

  // The length of a step over that of the trust region.
  double trust_region_ratio(const VectorXd& step) const {
    const Waveform& waveform = correlator_.waveform;
    const double span_s = waveform.duty * samples_.count / waveform.sample_rate;
    double most = 0, largest = 0;
    for (size_t l = 0; l < paths_; ++l) largest = std::max(largest, std::abs(gain(l)));
    for (size_t p = 0; p < paths_ * each_; p += each_) {
      most = std::max(most, step.segment<2>(p).norm() / largest);
      double turn = std::pow(2 * M_PI * span_s * step[p + kDoppler], 2) / 12;  // mean square
      for (size_t i = 0; i < response_.phases.size(); ++i) {
        turn += std::pow(response_.phases[i] * step[p + kDirection + i % response_.axes], 2) /
                antennas_;
      }
      most = std::max(
          {most, std::abs(step[p + kDelay]) / kMaxStepChips, std::sqrt(turn) / kMaxStepRadians});
    }
    return most;
  }

  void report(PathFit& fit) const {
    const MatrixXd covariance = free_directions().invert(information_);
    fit.parameters.assign(theta_.data(), theta_.data() + theta_.size());
    fit.each = each_, fit.noise_factor = options_.noise_factor;
    fit.white_covariance.assign(covariance.data(), covariance.data() + covariance.size());
    fit.signal = signal_;
    for (size_t l = 0, p = 0; l < paths_; ++l, p += each_) {
      const Eigen::Matrix2d spread = free_directions(l, 1).invert(information_).block<2, 2>(p, p);
      const Eigen::Vector2d size = theta_.segment<2>(p);
      fit.white_llrs.push_back(size.dot(spread.inverse() * size) / 2);
    }
    for (size_t m = 0; m < antennas_; ++m) {
      const double noise =
          std::sqrt(score_drop(m, 0, 0, 1).real() + score_drop(m, 0, 0, {0, 1}).imag());
      fit.information.push_back(noise * noise / (samples_.count * samples_.rails));
      fit.in_use.push_back(response_.gains[m] != 0.0);
      fit.signature.explained.push_back(explained(m, 0) / noise);
      fit.signature.residual.push_back(scores_[m * width_] / noise);
    }
  }

  const ArraySamples& samples_;
  ArrayCorrelator& correlator_;
  const ArrayResponse& response_;
  const PathFitOptions& options_;
  const size_t antennas_, each_, paths_, width_;
  VectorXd theta_, gradient_;
  MatrixXd information_;
  Eigen::MatrixXcd slopes_;  // (antenna, parameter): the amplitude of the parameter's shape
  ArraySignal signal_;
  std::vector<Complex> scores_;  // (antenna, shape), over all segments
};

}  // namespace

PathFit PathFitter::fit(const ArraySamples& samples, const std::vector<double>& start) {
  return Solver(*this, samples, start).run();
}

}  // namespace quantest
