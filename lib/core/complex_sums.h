// Sums and products of complex floats, at the CPU's full vector width.
#pragma once

#include <complex>
#include <cstddef>

namespace quantest {

std::complex<double> sum(const std::complex<float>* values, size_t count);
// The sum of conj(a) b.
std::complex<double> inner_product(const std::complex<float>* a, const std::complex<float>* b,
                                   size_t count);
// out += scale a.
void add_scaled(std::complex<float>* out, std::complex<float> scale, const std::complex<float>* a,
                size_t count);
// out += scale a b, and out += scale conj(a) b, item by item.
void add_products(std::complex<float>* out, float scale, const std::complex<float>* a,
                  const std::complex<float>* b, size_t count);
void add_conjugate_products(std::complex<float>* out, float scale, const std::complex<float>* a,
                            const std::complex<float>* b, size_t count);
// With x and y for the real and imaginary parts, the sums of x^2 - y^2, of x y and of (x y)^2.
struct PartMoments {
  double difference, product, squared_product;
};
PartMoments part_moments(const std::complex<float>* values, size_t count);
// The largest squared magnitude.
double peak_power(const std::complex<float>* values, size_t count);

}  // namespace quantest
