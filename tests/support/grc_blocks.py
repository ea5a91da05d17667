"""Drop each block on a new GRC canvas with its defaults, generate the code and construct it.

Run as a script, it checks whichever copy of the module Companion and Python find.
"""

import os
import runpy
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import gr
from gnuradio.grc.core.platform import Platform

DEFINITIONS = ("quantest_quantizer", "quantest_pilots", "quantest_channel_prior")


def load_platform():
    version = gr.version()
    platform = Platform(
        name="GRC", prefs=gr.prefs(), version=version, version_parts=version.split(".")[:3]
    )
    platform.build_library()
    return platform


def our_blocks(platform):
    return sorted(key for key in platform.blocks if key.startswith("quantest_"))


def canvas(platform, key, **parameters):
    """A validated flowgraph, and on it the block with null sources and sinks on its streams."""
    graph = platform.make_flow_graph()
    graph.import_data(platform.parse_flow_graph(platform.config.default_flow_graph))
    graph.options_block.params["id"].set_value("dropped")

    def drop(key, name, **values):
        block = graph.new_block(key)
        for parameter, value in (values | {"id": name}).items():
            block.params[parameter].set_value(str(value))
        graph.rewrite()
        return block

    for definition in DEFINITIONS:
        if definition != key:
            drop(definition, f"{definition}_0")
    block = drop(key, f"{key}_0", **parameters)
    for index, port in enumerate(block.active_sinks + block.active_sources):
        if port.domain == "stream":
            kind = "blocks_null_source" if port.is_sink else "blocks_null_sink"
            end = drop(kind, f"end{index}", type=port.dtype, vlen=port.vlen)
            graph.connect(*((end.sources[0], port) if port.is_sink else (port, end.sinks[0])))
    graph.rewrite()
    graph.validate()
    return graph, block


def construct(platform, key, folder, **parameters):
    if key == "quantest_capture_source":  # the one block with no possible default
        np.zeros(8, np.complex64).tofile(folder / "zeros.cf32")
        parameters = {"path": folder / "zeros.cf32"} | parameters
    graph, block = canvas(platform, key, **parameters)
    assert graph.is_valid(), graph.get_error_messages()
    assert block.category == ["quantest"] and block.documentation[""]
    return generate(platform, graph, folder)


def generate(platform, graph, folder):
    generator = platform.Generator(graph, str(folder))
    generator.write()
    return runpy.run_path(generator.file_path)["dropped"]()


if __name__ == "__main__":
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from PyQt5 import Qt

    application, platform = Qt.QApplication([]), load_platform()
    keys = our_blocks(platform)
    assert len(keys) > len(DEFINITIONS), "Companion does not see the blocks"
    with tempfile.TemporaryDirectory() as scratch:
        tops = [construct(platform, key, Path(scratch)) for key in keys]
    print(f"{len(tops)} GRC blocks constructed from their defaults")
