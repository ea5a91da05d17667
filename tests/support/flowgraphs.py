"""Helpers for testing blocks in real flowgraphs."""

import threading
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, gr

_SUFFIXES = {"F": "c", "f": "f", "B": "b", "h": "s", "i": "i"}


def tag(offset, key, value=pmt.PMT_T):
    made = gr.tag_t()
    made.offset, made.key, made.srcid = offset, pmt.intern(key), pmt.PMT_F
    made.value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return made


def time_tag(offset, seconds, fraction=0.0):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return tag(offset, "rx_time", value)


def vector_source(samples, tags=(), repeat=False):
    make = getattr(blocks, f"vector_source_{_SUFFIXES[samples.dtype.char]}")
    return make(samples.tolist(), repeat, 1, list(tags))


def vector_sink(item):
    return getattr(blocks, f"vector_sink_{_SUFFIXES[item.base.char]}")(int(np.prod(item.shape)))


def finish(top, timeout_s=40):
    """Wait for the flowgraph to end; the timeout turns a hang into a failure."""
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(timeout_s)
    hung = waiter.is_alive()
    if hung:
        top.stop()
    assert not hung, "the flowgraph did not end"


class Rig:
    """Vector sources, the block, and sinks on its first `outputs` ports and its message ports.

    `chunk` caps the items that a source hands on at once.
    """

    def __init__(
        self, block, inputs=(), tags=(), outputs=None, pdus=True, chunk=None, repeat=False
    ):
        self.top, self.block = gr.top_block(), block
        self.sources = [vector_source(np.asarray(row), tags, repeat) for row in inputs]
        for port, source in enumerate(self.sources):
            cutter = blocks.copy(source.output_signature().sizeof_stream_item(0))
            cutter.set_max_noutput_items(chunk or 1 << 20)
            self.top.connect(source, cutter, (block, port))
        self.items = list(block.out_sig())[:outputs]
        self.sinks = [
            blocks.null_sink(i.itemsize) if repeat else vector_sink(i) for i in self.items
        ]
        for port, sink in enumerate(self.sinks):
            self.top.connect((block, port), sink)
        self.messages = blocks.message_debug()
        for port in ("estimates", "packets"):
            if pdus and port in block._message_outputs:
                self.top.msg_connect(block, port, self.messages, "store")

    def run(self):
        self.top.start()
        finish(self.top)
        return self.results()

    def pdus(self):
        stored = map(self.messages.get_message, range(self.messages.num_messages()))
        return [(pmt.to_python(pmt.car(pdu)), pmt.to_python(pmt.cdr(pdu))) for pdu in stored]

    def results(self):
        """`streams` and `tags`, as (offset, key, value), for each output, and the `pdus`."""
        return SimpleNamespace(
            streams=[
                np.array(sink.data(), item.base).reshape(-1, *item.shape)
                for sink, item in zip(self.sinks, self.items, strict=True)
            ],
            tags=[
                [(t.offset, str(t.key), pmt.to_python(t.value)) for t in sink.tags()]
                for sink in self.sinks
            ],
            pdus=self.pdus(),
        )


def run_block(block, inputs=(), tags=(), **options):
    results = Rig(block, inputs, tags, **options).run()
    assert block.error is None
    return results
