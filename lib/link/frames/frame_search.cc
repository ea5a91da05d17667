#include <gnuradio/quantest/link/frame_search.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>

#include "link/frames/frame_scan.h"
#include "link/frames/pilot_fit.h"

namespace quantest {
namespace {

// The scan's shares settle a contest if they differ by this factor. Closer ones need exact fits.
constexpr float kClearLead = 2.0f;
// In the scan's steps of frequency. Candidates get a coarse refinement, and a frame a fine one too.
constexpr double kCoarseSpacing = 1.0 / 2, kFineSpacing = 1.0 / 8;
constexpr size_t kMostAtOnce = 1 << 15;  // keeps the samples that are held in the cache

}  // namespace

FrameSearch::FrameSearch(const FrameSearchPlan& plan)
    : length_(plan.length),
      taps_(plan.taps),
      spacing_(std::max(length_ - taps_, taps_)),
      scan_(std::make_unique<FrameScan>(plan)),
      fit_(std::make_unique<PilotFit>(plan, scan_->frequency_step())),
      samples_(plan.antennas) {
  reset(0);
}

FrameSearch::~FrameSearch() = default;

int64_t FrameSearch::horizon() const {
  const int64_t undecided = candidates_.empty() ? scanned_ : candidates_.front().start;
  return std::max(undecided - taps_, begin_);
}

// The scan begins before the stream and ends after it. A frame that is cut off by either end is
// then seen where it is, and its side lobes do not pass for frames.
void FrameSearch::reset(int64_t offset) {
  begin_ = end_ = offset;
  scanned_ = free_from_ = offset - length_;
  held_from_ = scanned_ - taps_;
  candidates_.clear();
  for (auto& row : samples_) row.clear();
  append_missing(offset - held_from_);
}

std::vector<FoundFrame> FrameSearch::feed(const std::complex<float>* samples, size_t count) {
  std::vector<FoundFrame> found;
  for (size_t done = 0; done < count; done += kMostAtOnce) {
    const size_t part = std::min(kMostAtOnce, count - done);
    for (size_t antenna = 0; antenna < antennas(); ++antenna) {
      const auto* from = samples + antenna * count + done;
      samples_[antenna].insert(samples_[antenna].end(), from, from + part);
    }
    end_ += part;
    advance(found);
  }
  return found;
}

std::vector<FoundFrame> FrameSearch::flush() {
  std::vector<FoundFrame> found;
  if (end_ - begin_ >= length_) {
    append_missing(scan_->block() + taps_);
    advance(found);
    while (!candidates_.empty()) decide_first(found);
  }
  reset(end_);
  return found;
}

void FrameSearch::append_missing(size_t count) {
  for (auto& row : samples_) row.insert(row.end(), count, std::numeric_limits<float>::quiet_NaN());
}

void FrameSearch::advance(std::vector<FoundFrame>& found) {
  const int64_t held_to = held_from_ + samples_[0].size();
  while (scanned_ + static_cast<int64_t>(scan_->block()) + taps_ <= held_to) {
    scan_block();
    // A candidate's fate depends on its rivals, and on theirs.
    while (!candidates_.empty() && candidates_.front().start + 2 * spacing_ + taps_ < scanned_) {
      decide_first(found);
    }
  }
  const int64_t needed = (candidates_.empty() ? scanned_ : candidates_.front().start) - taps_;
  for (auto& row : samples_) row.erase(row.begin(), row.begin() + (needed - held_from_));
  held_from_ = needed;
}

// Adds the scan's local peaks to the candidates.
void FrameSearch::scan_block() {
  (*scan_)(rows_at(scanned_));
  const float *shares = scan_->shares(), threshold = scan_->threshold();
  for (size_t i = 0, hop = scan_->hop(); i < hop; ++i) {
    if (shares[i] < threshold) continue;
    const Candidate next{scanned_ + static_cast<int64_t>(i), shares[i], scan_->frequency(i), {}};
    if (candidates_.empty() || next.start > candidates_.back().start + taps_) {
      candidates_.push_back(next);
    } else if (next.scan_share > candidates_.back().scan_share) {
      candidates_.back() = next;
    }
  }
  scanned_ += scan_->hop();
}

void FrameSearch::decide_first(std::vector<FoundFrame>& found) {
  Candidate& first = candidates_.front();
  if (first.start >= free_from_ && !first_has_better_rival() && exact_share(first) > 0) {
    free_from_ = first.start + spacing_;
    if (const auto start = centred_start(first)) {
      fit_->load(rows_at(*start)), fit_->decorrelate();
      const double frequency = fit_->refine_frequency(first.frequency, kFineSpacing);
      fit_->load(rows_at(*start));
      found.push_back({*start, frequency, fit_->snr_db()});
    }
  }
  candidates_.pop_front();
}

// Whether a later candidate that overlaps the first fits better. One that is only a side lobe of
// the next frame does not count, or a strong frame would hide a weak one just before it.
bool FrameSearch::first_has_better_rival() {
  Candidate& candidate = candidates_.front();
  const auto from = [&](int64_t start) {
    return std::partition_point(candidates_.begin(), candidates_.end(),
                                [start](const Candidate& other) { return other.start < start; });
  };
  const auto clear = from(candidate.start + spacing_);
  const auto is_better_rival = [&](Candidate& rival) {
    return fits_better(rival, candidate) &&
           std::none_of(clear, from(rival.start + spacing_),
                        [&](Candidate& next) { return fits_better(next, rival); });
  };
  const auto rivals = candidates_.begin() + 1;
  // Asking the strongest first spares most of the exact fits.
  const auto strongest = std::max_element(
      rivals, clear, [](const auto& a, const auto& b) { return a.scan_share < b.scan_share; });
  return rivals != clear &&
         (is_better_rival(*strongest) || std::any_of(rivals, clear, is_better_rival));
}

bool FrameSearch::fits_better(Candidate& rival, Candidate& candidate) {
  if (kClearLead * rival.scan_share < candidate.scan_share || exact_share(rival) == 0) {
    return false;
  }
  if (rival.scan_share > kClearLead * candidate.scan_share || exact_share(candidate) == 0) {
    return true;
  }
  // Shares would tie if silence and a part of the pilots fit too, as when transmitters take turns.
  double lead = 0;
  for (size_t antenna = 0; antenna < antennas(); ++antenna) {
    const double both = rival.energy[antenna] + candidate.energy[antenna];
    if (both > 0) lead += (rival.explained[antenna] - candidate.explained[antenna]) / both;
  }
  return lead > 0;
}

double FrameSearch::exact_share(Candidate& candidate) {
  if (!candidate.share) {
    fit_->load(rows_at(candidate.start)), fit_->decorrelate();
    candidate.frequency = fit_->refine_frequency(candidate.frequency, kCoarseSpacing);
    candidate.share = fit_->is_detected() ? fit_->share() : 0;
    if (*candidate.share > 0) {
      fit_->load(rows_at(candidate.start));
      fit_->energies(candidate.energy, candidate.explained);
    }
  }
  return *candidate.share;
}

// With taps to spare, several starts fit equally well. This is the middle one of those that lie
// within the stream, if any does.
std::optional<int64_t> FrameSearch::centred_start(const Candidate& candidate) {
  // Equal fits differ in the noise that their spare taps take up: by about two deviations of that.
  const double by_chance = 3 + 2 * std::sqrt(antennas() * taps_);
  const int64_t step = std::max<int64_t>(taps_ / 8, 1);
  std::map<int64_t, double> likelihoods;
  double best = 0;
  fit_->tune(candidate.frequency);
  for (const int64_t direction : {1, -1}) {
    for (int64_t shift = direction > 0 ? 0 : step; shift < taps_; shift += step) {
      const int64_t start = candidate.start + direction * shift;
      fit_->load(rows_at(start)), fit_->decorrelate();
      best = std::max(best, likelihoods[start] = fit_->log_likelihood());
      if (likelihoods[start] < best - by_chance) break;
    }
  }
  std::vector<int64_t> equals;
  for (const auto& [start, likelihood] : likelihoods) {
    const bool is_whole = start >= begin_ && start + length_ <= end_;
    if (is_whole && likelihood >= best - by_chance) equals.push_back(start);
  }
  if (equals.empty()) return std::nullopt;
  return equals[equals.size() / 2];
}

std::vector<const std::complex<float>*> FrameSearch::rows_at(int64_t offset) const {
  std::vector<const std::complex<float>*> rows;
  for (const auto& row : samples_) rows.push_back(row.data() + (offset - held_from_));
  return rows;
}

}  // namespace quantest
