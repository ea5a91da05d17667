"""``quantest reproduce``: the paper's tables and figures, each as PNG and CSV."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..core import checks
from ..core.files import Output
from ..core.quantizer import Quantizer
from ..experiments.engine.monte_carlo import Engine
from ..experiments.paper.figures import BITS, FIGURES, Study
from ..experiments.report import Chart, aligned, draw, draw_table, save_csv, save_figure
from .options.run import add_run_arguments, resumable, scratch_store

_DPI = 200
_TABLES = {"table-uniform": True, "table-nonuniform": False}
_NAMES = *_TABLES, *FIGURES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--output", default="reproduction", metavar="FOLDER", help="(default: reproduction)")
    add("--only", metavar="NAMES", help=f"some of {', '.join(_NAMES)}, joined by commas")
    add("--quick", action="store_true", help="a twentieth of the trials, with wider intervals")
    add_run_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    names = _NAMES if arguments.only is None else arguments.only.split(",")
    if unknown := [name for name in names if name not in _NAMES]:
        raise ValueError(f"there is no {unknown[0]!r}: --only takes {', '.join(_NAMES)}")
    folder, seed = Path(arguments.output), checks.seed(arguments.seed)
    store = folder / scratch_store("reproduce", [names, seed, arguments.quick])
    engine = Engine(store, arguments.workers, arguments.scheduler, arguments.progress)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file: name a folder for --output")
    folder.mkdir(parents=True, exist_ok=True)
    results = [
        Output(folder / f"{name}.{suffix}", kind, is_derived=True)
        for name in dict.fromkeys(names)
        for suffix, kind in (("csv", "csv"), ("png", "image"))
    ]
    arguments.outputs.check(arguments, others=results)

    with resumable(store):
        for name in names:
            if name in _TABLES:
                _write_table(folder / name, _TABLES[name])
            else:
                compute, *columns = FIGURES[name]
                _write_chart(folder / name, compute(Study(engine, seed, arguments.quick)), columns)
    return 0


def _write_table(stem: Path, uniform: bool) -> None:
    """The quantizers of highest efficiency, in deviations of the noise on a rail."""
    title = f"The best {'uniform' if uniform else 'non-uniform'} quantizers, for unit noise"
    header = ["bits", "step" if uniform else "positive_thresholds", "efficiency"]
    rows = []
    for bits in BITS:
        adc = Quantizer.optimal(bits, uniform=uniform)
        positive = adc.thresholds[2 ** (bits - 1) :][: 1 if uniform else None]
        rows.append([str(bits), " ".join(f"{t:.6f}" for t in positive), f"{adc.efficiency():.6f}"])
    save_csv(stem.with_suffix(".csv"), header, rows)
    shown = [[name.replace("_", " ") for name in header]]
    shown += [[cell or ("any" if uniform else "none") for cell in row] for row in rows]
    save_figure(draw_table(title, shown), stem.with_suffix(".png"), _DPI)
    print(f"{stem}.png, .csv: {title}", aligned(shown), sep="\n", flush=True)


def _write_chart(stem: Path, chart: Chart, columns: list[str]) -> None:
    header = ["curve", *columns, "low_95", "high_95", "trials", "flagged"]
    save_csv(stem.with_suffix(".csv"), header, _rows(chart))
    save_figure(draw(chart), stem.with_suffix(".png"), _DPI)
    print(f"{stem}.png, .csv: {chart.title.replace('$', '')}", flush=True)


def _rows(chart: Chart) -> Iterator[list[Any]]:
    for curves, axes in chart.panels:
        names = dict(zip(axes.get("xticks", ()), axes.get("xticklabels", ()), strict=False))
        for curve in curves:
            label = ", ".join(filter(None, [axes.get("title"), curve.label]))
            for index, x in enumerate(curve.x):
                row = [label, names.get(x, f"{x:.6g}"), *(f"{y:.6g}" for y in curve.y[index].flat)]
                counts = (
                    [""] * 4 if curve.flagged is None else [curve.trials, int(curve.flagged[index])]
                )
                yield row + counts
