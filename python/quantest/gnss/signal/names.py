"""The names of satellites: a bare PRN number for GPS, and RINEX's for the rest, such as E09."""

SatelliteName = int | str
SYSTEM_NAMES = {"G": "GPS", "E": "Galileo", "C": "BeiDou", "J": "QZSS"}


def satellite_name(system: str, number: int) -> SatelliteName:
    """
    >>> satellite_name("G", 7), satellite_name("E", 9)
    (7, 'E09')
    """
    return number if system == "G" else f"{system}{number:02}"


def system_and_number(name: SatelliteName) -> tuple[str, int]:
    return (name[0], int(name[1:])) if isinstance(name, str) else ("G", name)


def name_order(name: SatelliteName) -> tuple[bool, str, int]:
    """A sorting key that puts GPS first."""
    return isinstance(name, str), *system_and_number(name)
