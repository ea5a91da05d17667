"""A fix from satellites of two systems, whose time scales differ."""

from dataclasses import replace

import pytest
from gnuradio.quantest import gnss
from gnuradio.quantest.gnss.navigation.orbits.gps_time import WEEK_S, from_utc
from gnuradio.quantest.gnss.navigation.orbits.range_model import RangeModel
from gnuradio.quantest.gnss.navigation.solution.coarse_time import solve_coarse
from gnuradio.quantest.gnss.navigation.solution.fix import Ranging
from gnuradio.quantest.gnss.navigation.solution.solver import Solver
from gnuradio.quantest.gnss.signal.gps import L1CA

from gps_measurements import ECEF_M, PLACE, TIME, error_m

C = 299_792_458.0
OTHER = replace(L1CA, system="E", carrier_hz=1.2e9, code_length=4092)
TIME_S, AHEAD_S, OFFSET_M, DRIFT = from_utc(TIME), 2e-4, 140e3, 3e-7
NAVIGATION = gnss.nominal_constellation(TIME)
SOLVER = Solver(NAVIGATION, 5, True)


def rangings(signals):
    """Exact ones, of the highest satellites. The other system's are all too long."""
    sky = NAVIGATION.directions(PLACE, TIME)
    prns = sorted(sky, key=lambda prn: -sky[prn][1])[: len(signals)]
    current = NAVIGATION._current(TIME_S)
    true = RangeModel([current[prn] for prn in prns], NAVIGATION.ionosphere).at(ECEF_M, TIME_S)
    ranges_m = true.pseudorange_m + C * AHEAD_S + [OFFSET_M * (s is OTHER) for s in signals]
    doppler_hz = -(true.rate_m_s / C + DRIFT) * [signal.carrier_hz for signal in signals]
    rows = zip(prns, ranges_m, doppler_hz, signals, strict=True)
    return [Ranging(prn, range_m, 1.0, hz, 0.1, signal) for prn, range_m, hz, signal in rows]


def solve(measured, solver=SOLVER):
    return solver.solve(measured, 0, TIME_S + AHEAD_S, None).fix


def test_each_system_has_a_clock_and_gps_gives_the_time():
    measured = rangings([OTHER, L1CA] * 4)
    fix = solve(measured)
    assert fix.trusted and len(fix.prns) == 8 and error_m(fix) < 0.01
    assert fix.gps_seconds == pytest.approx(TIME_S % WEEK_S, abs=1e-9, rel=0)
    assert abs(fix.velocity_enu_m_s).max() < 1e-3
    assert fix.clock_drift_ppm == pytest.approx(1e6 * DRIFT, rel=1e-4)
    assert not solve([each._replace(signal=L1CA) for each in measured]).trusted


def test_a_second_system_costs_a_satellite():
    assert solve(rangings([L1CA] * 5)).trusted
    assert "no satellite is spare" in solve(rangings([L1CA] * 3 + [OTHER] * 2)).reasons[0]
    with pytest.raises(ValueError, match="needs 5"):
        solve(rangings([L1CA, OTHER] * 2))


def test_a_fault_is_excluded():
    measured = rangings([OTHER, L1CA] * 4 + [OTHER])
    measured[2] = measured[2]._replace(pseudorange_m=measured[2].pseudorange_m + 500)
    fix = solve(measured)
    assert fix.trusted and fix.rejected_prns == (measured[2].prn,) and error_m(fix) < 0.01


@pytest.mark.parametrize("signals", [(L1CA, OTHER), (OTHER, L1CA)])
def test_a_system_below_the_mask_costs_nothing(signals):
    measured = rangings([signals[0]] * 5 + [signals[1]] * 2)
    mask_deg = solve(measured).elevation_deg[4:6].mean()
    fix = solve(measured, replace(SOLVER, elevation_mask_deg=mask_deg))
    assert fix.trusted and len(fix.prns) == 5 and error_m(fix) < 1 and fix.time_std_s < 1e-6


def test_a_snapshot_with_two_code_periods():
    fractions = [
        each._replace(pseudorange_m=each.pseudorange_m % (C * each.signal.period_s))
        for each in rangings([OTHER, L1CA] * 4)
    ]
    fix = solve_coarse(SOLVER, fractions, 0, TIME_S + 40, gnss.to_ecef((48.5, 11.5))).fix
    assert fix.trusted and len(fix.prns) == 8 and error_m(fix) < 0.1
    assert fix.gps_seconds == pytest.approx(TIME_S % WEEK_S, abs=1e-3, rel=0)
