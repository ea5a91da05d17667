"""The files that other GNSS tools read and write: RINEX and NMEA."""
