"""Print the coefficients of the rational function in ``lib/core/cell_moments-inl.h``.

The function is e(x) = 2 / (x + 3 / (x + ...)), what remains of Laplace's continued fraction for
the normal hazard after two terms. The fit is linearised least squares on the relative error,
reweighted by the previous denominator until it settles.
"""

import mpmath as mp

mp.mp.dps = 80


def remainder(x: mp.mpf) -> mp.mpf:
    excess = mp.npdf(x) / mp.ncdf(-x) - x
    return 1 / excess - x


def fit(degree: int) -> tuple[list[mp.mpf], list[mp.mpf], mp.mpf]:
    """Numerator and denominator, highest power first, and the worst relative error."""
    nodes = [3 * mp.tan(mp.pi * (k + 0.5) / 400) ** 2 for k in range(200)]
    values = [remainder(x) for x in nodes]
    scales = [(1 + x) ** degree for x in nodes]
    for _ in range(8):
        rows = [
            [x**k / (y * s) for k in range(degree)] + [-(x**k) / s for k in range(1, degree + 1)]
            for x, y, s in zip(nodes, values, scales, strict=True)
        ]
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix([1 / s for s in scales]))[0])
        numerator, denominator = solution[:degree][::-1], [*solution[degree:][::-1], mp.mpf(1)]
        scales = [mp.polyval(denominator, x) for x in nodes]
    errors = (
        abs(mp.polyval(numerator, x) / (s * y) - 1)
        for x, y, s in zip(nodes, values, scales, strict=True)
    )
    return numerator, denominator, max(errors)


if __name__ == "__main__":
    for name, degree, digits in (("float", 5, 9), ("double", 10, 17)):
        numerator, denominator, error = fit(degree)
        print(f"{name}: relative error {mp.nstr(error, 2)}")
        for coefficients in (numerator, denominator):
            print("  {" + ", ".join(mp.nstr(c, digits) for c in coefficients) + "}")
