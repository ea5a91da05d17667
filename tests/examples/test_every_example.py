import pytest

from example_runner import EXAMPLES, PACKAGE, draw_canvases, move_sliders


@pytest.fixture(scope="module")
def canvases(tmp_path_factory):
    return draw_canvases(EXAMPLES, tmp_path_factory.mktemp("canvases"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_canvas_fits_a_screen(canvases, name):
    canvas = canvases[name]
    assert canvas["width"] <= 1600 and canvas["height"] <= 900
    assert not canvas["overlap"] and not canvas["errors"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_survives_both_ends_of_every_slider(name, tmp_path):
    sliders = (PACKAGE / "examples" / f"{name}.grc").read_text().count("id: variable_qtgui_range")
    assert len(move_sliders(name, tmp_path)) == 2 + 2 * sliders
