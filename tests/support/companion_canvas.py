"""Draw the .grc files named on the command line with Companion's own code, without a display."""

import json
import sys
from itertools import combinations
from pathlib import Path
from unittest import mock

import gi
from gnuradio import gr

gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")

from gi.repository import Gtk, Pango, PangoCairo  # noqa: E402

with mock.patch.object(Gtk.StyleContext, "add_provider_for_screen"):
    from gnuradio.grc.gui.Platform import Platform

    # isort: split
    from gnuradio.grc.gui import Actions, Utils  # a circular import, if it came first


class TextWidget:
    """Companion makes widgets only to get text layouts, and a real one needs a display."""

    def create_pango_layout(self, text):
        layout = Pango.Layout(PangoCairo.FontMap.get_default().create_context())
        layout.set_text(text)
        return layout


def overlap(a, b):
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def draw(platform, path):
    graph = platform.make_flow_graph(str(path))
    graph.update()
    Utils.make_screenshot(graph, f"canvas-{path.stem}.png")
    boxes = [(block.name, block.get_extents()) for block in graph.blocks]
    boxes += [(block.name, block.get_extents_comment()) for block in graph.blocks if block.comment]
    _, _, right, bottom = graph.get_extents()
    return {
        "width": right,
        "height": bottom,
        "overlap": [
            (first, second)
            for (first, a), (second, b) in combinations(boxes, 2)
            if first != second and overlap(a, b)
        ],
        "errors": graph.get_error_messages(),
    }


if __name__ == "__main__":
    version = gr.version()
    platform = Platform(
        name="GRC",
        prefs=gr.prefs(),
        version=version,
        version_parts=version.split(".")[:3],
        install_prefix=gr.prefix(),
    )
    platform.build_library()
    for name, action in vars(Actions).items():
        if name.startswith("TOGGLE_") and action.preference_name:
            action.set_active(bool(action.default))
    with (
        mock.patch.multiple(Gtk, Label=TextWidget, DrawingArea=TextWidget),
        mock.patch.object(Gtk, "Application", mock.MagicMock()),
        mock.patch("gnuradio.grc.gui.canvas.flowgraph._ContextMenu"),
    ):
        results = {path.stem: draw(platform, path) for path in map(Path, sys.argv[1:])}
    Path("canvases.json").write_text(json.dumps(results))
