id: quantest_gnss_position
label: GNSS Position
category: '[quantest]'
flags: [python]

parameters:
- id: interval_s
  label: Fix Interval (s)
  dtype: real
  default: '1'
- id: navigation
  label: RINEX Navigation File
  dtype: file_open
  default: ''
  hide: ${ 'none' if navigation else 'part' }
- id: time
  label: Start Time (UTC)
  dtype: string
  default: ''
  hide: ${ 'none' if time else 'part' }
- id: near
  label: Near (lat, lon)
  dtype: raw
  default: None
  hide: ${ 'none' if near else 'part' }
- id: reference
  label: Origin (lat, lon, height)
  dtype: raw
  default: None
  hide: part
- id: rinex
  label: Write RINEX To Folder
  dtype: string
  default: ''
  hide: ${ 'none' if rinex else 'part' }
- id: elevation_mask_deg
  label: Elevation Mask (deg)
  dtype: real
  default: '5'
  hide: part
- id: troposphere
  label: Correct Troposphere
  dtype: bool
  default: 'True'
  hide: part

inputs:
- domain: message
  id: measurements
  optional: true

outputs:
- label: position
  dtype: float
  vlen: 3
  optional: true
- label: std
  dtype: float
  vlen: 3
  optional: true
- label: velocity
  dtype: float
  vlen: 3
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${ "Fix Interval must be from 0.02 to 60." and (0.02 <= interval_s <= 60) }
- ${ "Elevation Mask must be from -90 to 90." and (-90 <= elevation_mask_deg <= 90) }
- ${ "Near must be a latitude, a longitude and perhaps a height, or None." and (near is None or len(near) in (2, 3) and -90 <= near[0] <= 90) }
- ${ "Origin must be a latitude, a longitude and perhaps a height, or None." and (reference is None or len(reference) in (2, 3) and -90 <= reference[0] <= 90) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.gnss_position(${navigation} or None, ${time} or None, ${near}, reference=${reference},
        rinex=${rinex} or None, interval_s=${interval_s}, elevation_mask_deg=${elevation_mask_deg},
        troposphere=${troposphere})

documentation: |-
  From the signal alone, the first fix takes up to 37 s. With a navigation file it takes up to 13 s, and with the start time and a nearby place as well, under a second.

  measurements: connect the estimates of one GNSS Tracker or GNSS Array Estimator.
  position, std, velocity: east, north and up, in metres from the origin and in m/s; NaN unless the fix is trusted. They are optional, but connect them from the top down.
  estimates: a PDU for each epoch, with latitude, longitude, height, time, covariance, protection levels, the reasons against the fix if any, and the observables. Behind an array it also has heading, pitch and roll, and any spoofer's direction.

  RINEX Navigation File: version 2 or 3, of the day of the signal. Write built-in for the constellation of gnss.satellites_in_view.
  Start Time: of the first sample, to within a minute, such as 2026-03-01T12:00:00, or now for a live radio. If it is empty, a date in the rx_time tag is used.
  Near: degrees north and east, to within 100 km, such as (48.1, 11.6).
  Origin: of the position stream. None takes the first trusted fix.
  Write RINEX To Folder: the files are named after their first epoch, and appear when the flowgraph stops.
  Correct Troposphere: switch it off for a simulator that has none.

file_format: 1
