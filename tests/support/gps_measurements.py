"""Raw measurements straight from a simulated sky's truth, which spares making its samples."""

import numpy as np
import pmt
from gnuradio.quantest import gnss
from gnuradio.quantest.blocks.runtime.tags import to_pmt
from gnuradio.quantest.gnss.signal.measurement import MEASUREMENT
from gnuradio.quantest.simulation.gnss import Sky, _cycles

RATE = 2.5e6
PLACE, TIME = (48.0, 11.0, 500.0), "2026-03-01T12:00:10"  # 2 s before a frame begins
ECEF_M = gnss.to_ecef(PLACE)
CHIP_M = 293.0522561
DELAY_STD_CHIPS = 0.003


def measure(satellites, seconds, seed=0, delay_std_chips=DELAY_STD_CHIPS):
    """A row at the end of each data bit, with noise on the delay. Odd PRNs are inverted."""
    tables, random = [], np.random.default_rng(seed)
    for satellite in satellites:
        truth = Sky([satellite], RATE, 0, None, 1, None, False, True, 0).truth(0, seconds * RATE)
        truth = truth[19 - satellite.orbit.first_bit[1] :: 20]
        rows, time_s = np.ones(truth.size, MEASUREMENT), truth["sample"] / RATE
        rows["prn"], rows["doppler_hz"] = satellite.prn, truth["doppler_hz"]
        noise_chips = delay_std_chips * random.standard_normal(rows.size)
        rows["sample"] = truth["sample"] + noise_chips * RATE / 1.023e6
        rows["carrier_cycles"] = _cycles(satellite, rows["sample"] / RATE)
        rows["carrier_cycles"] += satellite.phase_deg / 360 + satellite.prn / 2
        rows["bit"], rows["lock_s"] = truth["bit"] * (-1) ** satellite.prn, time_s + 0.1
        rows["delay_std_chips"], rows["doppler_std_hz"] = delay_std_chips, 0.1
        rows["carrier_std_cycles"], rows["cn0_dbhz"] = 0.004, 45
        tables.append(rows)
    rows = np.concatenate(tables)
    return rows[np.argsort(rows["sample"], kind="stable")]


def navigate(rows, *arguments, **options):
    navigator = gnss.Navigator(RATE, *arguments, **options)
    return navigator, navigator.process(rows) + navigator.skip()


def error_m(fix):
    return np.linalg.norm(fix.ecef_m - ECEF_M)


def as_pdus(rows, **more):
    entries = (dict(zip(rows.dtype.names, row, strict=True)) for row in rows.tolist())
    shared = {"sample_rate": RATE, "gaps": 0} | more
    return [pmt.cons(to_pmt(each | shared), pmt.init_c32vector(0, [])) for each in entries]


def post(block, pdus):
    """Queue the PDUs for a GNSS Position block's next run, and then the end of their stream."""
    for pdu in pdus:
        block._post(pmt.intern("measurements"), pdu)
    block._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    return block
