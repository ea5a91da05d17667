id: quantest_sky_plot
label: QT GUI Sky Plot
category: '[quantest]'
flags: [python]

parameters:
- id: title
  label: Title
  dtype: string
  default: ''
  hide: ${ 'none' if title else 'part' }
- id: hold_s
  label: Hold (s)
  dtype: real
  default: '1.0'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: estimates
  optional: true

asserts:
- ${ "Hold must be above 0." and (hold_s > 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    <% win = 'self._%s_win' % id %>\
    quantest.sky_plot(${title}, ${hold_s})
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  Shows where the paths of each satellite come from, with their 95% error ellipses. The zenith is in the middle and north is up. A direct path is a dot, a reflection is a ring, and an estimate that is not trusted is grey. A linear array's paths lie on the horizon.

  estimates: the PDUs of a GNSS Array Estimator.

  Hold: how long a satellite stays in view after its last estimate, in seconds.

file_format: 1
