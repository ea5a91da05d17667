import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import quantest as qt
from gnuradio.quantest import gnss
from gnuradio.quantest.blocks.runtime.tags import Time, to_pmt

from flowgraphs import finish, run_block
from gps_measurements import ECEF_M, PLACE, RATE, TIME, as_pdus, measure, post

SKY = gnss.satellites_in_view(PLACE, TIME)
UNIX_S = 1772366410  # TIME


def test_from_a_simulated_sky_through_one_bit_to_a_position_and_rinex(tmp_path):
    top, sink, store = gr.top_block(), blocks.vector_sink_f(3), blocks.message_debug()
    tracker = qt.gnss_tracker(RATE, prns=[s.prn for s in SKY])
    position = qt.gnss_position("built-in", TIME, reference=PLACE, rinex=tmp_path, interval_s=0.5)
    source = qt.gnss_source(SKY, RATE, count=int(11 * RATE))
    top.connect(source, qt.adc_quantizer(qt.Quantizer([0])), tracker)
    top.msg_connect(tracker, "estimates", position, "measurements")
    top.connect(position, sink)
    top.msg_connect(position, "estimates", store, "store")
    top.start()
    finish(top, 120)
    assert position.error is None
    enu_m = np.reshape(sink.data(), (-1, 3))
    first, last = (pmt.to_python(pmt.car(store.get_message(k))) for k in (0, len(enu_m) - 1))
    assert np.isnan(enu_m[:15]).all() and first["spoiled"] and "too short" in first["reasons"]
    assert abs(enu_m[-3:]).max() < 10 and last["trusted"] and len(last["prns"]) == len(SKY)
    assert sum(last["utc"]) - last["offset"] / RATE == pytest.approx(UNIX_S, abs=2e-6)
    assert np.isfinite(last["observables"]["carrier_cycles"]).all()
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".nav", ".obs"]


def test_rx_time_gives_the_date_and_bridges_a_gap():
    before = measure(SKY, 1)
    after = measure(gnss.satellites_in_view(PLACE, "2026-03-01T12:20:10"), 1)
    after["sample"] += RATE
    pdus = as_pdus(before, rx_time=Time(UNIX_S, before["sample"][0] / RATE))
    pdus += as_pdus(after, gaps=1, rx_time=Time(UNIX_S + 1200, after["sample"][0] / RATE - 1))
    block = qt.gnss_position(gnss.nominal_constellation(TIME), near=PLACE, interval_s=0.2)
    results = run_block(post(block, pdus))
    assert len(results.pdus) == 5 and np.isfinite(results.streams).all()
    for metadata, _ in results.pdus:
        assert np.linalg.norm(metadata["ecef_m"] - ECEF_M) < 8
        assert sum(metadata["rx_time"]) == pytest.approx(sum(metadata["utc"]), abs=0.02)
        assert not RATE < metadata["offset"] < 1.3 * RATE


def test_nested_measurements_without_a_carrier_and_among_junk():
    rows = measure(SKY, 1)
    rows["bit"], rows["lock_s"], rows["carrier_cycles"] = 0, 0, np.nan
    outer = to_pmt({"prn": 1, "offset": 0, "sample": "not this one"})
    pdus = [
        pmt.cons(
            pmt.dict_add(outer, pmt.intern("measurements"), pmt.make_tuple(pmt.car(pdu))),
            pmt.cdr(pdu),
        )
        for pdu in as_pdus(rows)
    ]
    junk = [
        pmt.PMT_NIL,
        pmt.intern("x"),
        pmt.cons(outer, outer),
        pmt.cons(to_pmt({"prn": 3}), outer),
    ]
    junk += as_pdus(rows[:1], sample_rate=0.0) + as_pdus(rows[:1], prn=2**40)
    junk += as_pdus(rows[:1], sample=np.nan) + as_pdus(rows[:1], bit=1000)
    block = qt.gnss_position("built-in", TIME, PLACE, reference=PLACE, interval_s=0.2)
    (position, std, velocity) = run_block(post(block, pdus[:99] + junk + pdus[99:])).streams
    assert len(position) == 2 and (abs(position) < 2 * std).all() and abs(velocity).max() < 0.05


def test_a_second_run_gives_no_epoch_of_the_first():
    block = qt.gnss_position("built-in", TIME, PLACE, interval_s=0.1)
    runs = [run_block(post(block, as_pdus(measure(SKY, 1)))) for _ in range(2)]
    first, second = ([metadata["offset"] for metadata, _ in run.pdus] for run in runs)
    assert len(first) > 2 and second == first
    assert 5 < runs[1].pdus[0][0]["horizontal_protection_m"] < 100
