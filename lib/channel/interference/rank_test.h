// Whether the antennas' scores share a component that a fit has left out.
#pragma once

#include <Eigen/Core>
#include <optional>

namespace quantest {

constexpr double kSamplesForInterferer = 8;  // beyond those that the channel takes up

// Roy's test: the largest eigenvalue of the scores' correlation matrix, against the Tracy-Widom
// law.
//
// `scores` is (samples, rails * antennas), with an energy of at most one for each antenna. They are
// worth `independent` samples. Returns the principal component, (samples, rails), if it is real.
std::optional<Eigen::MatrixXd> find_common_component(const Eigen::MatrixXd& scores, size_t rails,
                                                     double independent);

}  // namespace quantest
