"""The options that say what a command prints, draws and writes."""

import argparse


def add_json_argument(parser: argparse._ActionsContainer, contents: str = "the results") -> None:
    parser.add_argument("--json", action="store_true", help=f"print {contents} as JSON")


def add_csv_argument(parser: argparse._ActionsContainer, row: str) -> None:
    parser.add_argument("--csv", metavar="OUT", help=f"write a row for each {row}")


def add_plot_argument(parser: argparse._ActionsContainer, contents: str = "the results") -> None:
    """The value is None without the option, and empty without an image."""
    summary = f"draw {contents}, in a window or into this .png, .svg or .pdf"
    parser.add_argument("--plot", nargs="?", const="", metavar="IMAGE", help=summary)
