"""The XML of the ION GNSS SDR metadata standard: elements, references and values."""

import re
from decimal import Decimal, DecimalException
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...text import read_text

MAX_METADATA_BYTES = 1 << 20
_MAX_VISITS = 500_000  # references can make a small document describe a vast one
_HERTZ = {"hz": 1, "khz": 10**3, "mhz": 10**6, "ghz": 10**9, "ratio": 1}


class Document:
    """Names are compared in lower case and without namespace, as writers differ in both."""

    def __init__(self, path: Path) -> None:
        self.path = path
        source = read_text(path, MAX_METADATA_BYTES)
        if "<!ENTITY" in source:
            raise ValueError(f"{path} declares XML entities, which are not read: write them out")
        try:
            self.root = ElementTree.fromstring(source.lstrip())
        except ElementTree.ParseError as error:
            raise ValueError(f"{path} is not well-formed XML: {error}") from None
        self._definitions: dict[tuple[str, str], Element] = {}
        self._visits = 0
        for element in self.root.iter():
            element.tag = element.tag.rpartition("}")[2].lower()
            if len(element):
                self._definitions.setdefault((element.tag, name_of(element)), element)
        if self.root.tag != "metadata":
            raise ValueError(f"{path} is not ION GNSS SDR metadata: its root is <{self.root.tag}>")
        if self.root.find("include") is not None:
            raise ValueError(f"{path}: <include> is not supported; paste the other file in")

    def children(self, parent: Element, tag: str) -> list[Element]:
        """One or more. An empty element stands for the full one of the same id."""
        found = []
        for child in parent.findall(tag):
            full = child if len(child) else self._definitions.get((tag, name_of(child)))
            if full is None:
                raise ValueError(f"{label(child)} is referred to, but never defined")
            found.append(full)
        if not found:
            raise ValueError(f"{label(parent)} lacks a <{tag}>")
        self._visits += len(parent) + sum(map(len, found))
        if self._visits > _MAX_VISITS:
            raise ValueError(f"its references expand to over {_MAX_VISITS:,} elements")
        return found


def name_of(element: Element) -> str:
    return element.get("id", "").strip()


def label(element: Element) -> str:
    name = name_of(element)
    return f"<{element.tag} id={name!r:.60}>" if name else f"<{element.tag}>"


def text(parent: Element, tag: str, default: str | None = None) -> str:
    values = {(child.text or "").strip() for child in parent.findall(tag)} - {""}
    if len(values) > 1:
        raise ValueError(f"{label(parent)} has more than one <{tag}>")
    if values:
        return values.pop()
    if default is None:
        raise ValueError(f"{label(parent)} lacks a value for <{tag}>")
    return default


def whole_number(parent: Element, tag: str, least: int, most: int) -> int:
    """A missing number is 0 where that is allowed."""
    value = text(parent, tag, None if least else "0")
    if not re.fullmatch(r"\+?\d{1,20}", value) or not least <= int(value) <= most:
        raise ValueError(
            f"<{tag}> of {label(parent)} must be a whole number from {least} to {most:,}, "
            f"not {value!r:.40}"
        )
    return int(value)


def keyword(parent: Element, tag: str, *options: str) -> str | None:
    """One of the options, which early writers cut to one letter, or None if it is undefined."""
    value = text(parent, tag, "undefined")
    for option in options:
        if value.lower() in (option.lower(), option[0].lower()):
            return option
    if value.lower() in ("undefined", "none", "n"):
        return None
    raise ValueError(f"<{tag}> must be {', '.join(options)} or Undefined, not {value!r:.40}")


def frequency_hz(parent: Element, tag: str) -> float:
    value = text(parent, tag)
    attributes = parent.findall(tag)[0].attrib
    unit = attributes.get("format", attributes.get("units", "undefined")).strip().lower()
    # With any other unit, a comma could be a decimal mark.
    top, _, bottom = (value.replace(",", "/") if unit == "ratio" else value).partition("/")
    try:
        hertz = float(Decimal(top) / Decimal(bottom or 1) * _HERTZ.get(unit, 1))
    except DecimalException:
        hertz = float("nan")
    if not abs(hertz) < 1e12:
        raise ValueError(f"<{tag}> must be a frequency such as 5.0 or 40/7, not {value!r:.40}")
    # The schema's text makes hertz the default and its attribute megahertz, so only a number
    # that is too large for megahertz can do without a unit.
    if unit not in _HERTZ and (unit != "undefined" or 0 < abs(hertz) < 1e5):
        raise ValueError(f'<{tag}> needs a unit: format="Hz", "kHz", "MHz" or "GHz"')
    return hertz
