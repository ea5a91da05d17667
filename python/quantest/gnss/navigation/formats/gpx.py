"""Fixes as a GPX 1.1 track."""

from ..solution.fix import Fix

GPX_START = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<gpx creator="quantest" version="1.1" xmlns="http://www.topografix.com/GPX/1/1">\n'
    "<trk><trkseg>\n"
)
GPX_END = "</trkseg></trk>\n</gpx>\n"


def track_point(fix: Fix) -> str:
    """As in NMEA, the height is above the ellipsoid, with a geoid separation of 0."""
    return (
        f'<trkpt lat="{fix.latitude_deg:.7f}" lon="{fix.longitude_deg:.7f}">'
        f"<ele>{fix.height_m:.1f}</ele><time>{fix.utc:%FT%T.%f}Z</time>"
        f"<geoidheight>0</geoidheight><fix>3d</fix><sat>{len(fix.prns)}</sat>"
        f"<hdop>{fix.hdop:.1f}</hdop><pdop>{fix.pdop:.1f}</pdop></trkpt>\n"
    )
