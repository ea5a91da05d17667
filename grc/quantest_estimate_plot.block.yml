id: quantest_estimate_plot
label: QT GUI Estimate Plot
category: '[quantest]'
flags: [python]

parameters:
- id: title
  label: Title
  dtype: string
  default: ''
  hide: ${ 'none' if title else 'part' }
- id: num_inputs
  label: Num Inputs
  dtype: int
  default: '1'
  hide: part
- id: source
  label: Take
  dtype: enum
  options: [vector, key, function]
  option_labels: [The main result, A key, A function of the PDU]
  hide: part
- id: key
  label: Key
  dtype: string
  default: snr_db
  hide: ${ 'none' if source == 'key' else 'all' }
- id: function
  label: Function
  dtype: raw
  default: "lambda pdu: (pdu['vector'], pdu['std'])"
  hide: ${ 'part' if source == 'function' else 'all' }
- id: quantity
  label: Show
  dtype: enum
  options: [value, real, imag, phase, error, mse_db, bit_errors, enu]
  option_labels:
  - Value or magnitude
  - Real part
  - Imaginary part
  - Phase
  - Error
  - Squared error (dB)
  - Bit error rate
  - East, north, up
- id: view
  label: As
  dtype: enum
  options: [time, bars, plane]
  option_labels: [Curves over time, Bars, Points on a plane]
  hide: part
- id: by
  label: One for Each (Key)
  dtype: string
  default: ''
  hide: ${ 'none' if by else 'part' }
- id: truth
  label: Truth
  dtype: raw
  default: None
  hide: part
- id: bound
  label: Bound (Variance)
  dtype: raw
  default: None
  hide: part
- id: sample_rate
  label: Sample Rate
  dtype: raw
  default: None
  hide: ${ 'part' if view == 'time' else 'all' }
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part
- id: labels
  label: Labels (a, b, ...)
  category: Display
  dtype: string
  default: ''
  hide: part
- id: y_label
  label: Y Label
  category: Display
  dtype: string
  default: ''
  hide: part
- id: y_range
  label: Least Y Range (Low, High)
  category: Display
  dtype: raw
  default: None
  hide: part
- id: element
  label: Only Element
  category: Display
  dtype: raw
  default: None
  hide: part
- id: scale
  label: Multiply By
  category: Display
  dtype: real
  default: '1'
  hide: part
- id: average
  label: Results per Point
  category: Display
  dtype: int
  default: '1'
  hide: part
- id: points
  label: Points Kept
  category: Display
  dtype: int
  default: '100'
  hide: part
- id: hold_s
  label: Hold (s)
  category: Display
  dtype: real
  default: '3'
  hide: ${ 'part' if by else 'all' }

inputs:
- domain: message
  id: estimates
  multiplicity: ${ num_inputs }
  optional: true

asserts:
- ${ "Num Inputs must be from 1 to 10." and (1 <= num_inputs <= 10) }
- ${ "To show an error, give the Truth." and (truth is not None or quantity not in ('error', 'mse_db', 'bit_errors')) }
- ${ "Results per Point must be 1 or more." and (average >= 1) }
- ${ "Points Kept must be 2 or more." and (points >= 2) }
- ${ "Hold must be above 0." and (hold_s > 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    <% win = 'self._%s_win' % id %>\
    quantest.estimate_plot(
    % if source == 'key':
        [key.strip() for key in ${key}.split(',')],
    % elif source == 'function':
        ${function},
    % endif
        quantity='${quantity}', view='${view}', num_inputs=${num_inputs}, by=${by},
        truth=${truth},
        bound=${bound},
        element=${element}, scale=${scale}, average=${average}, points=${points},
        sample_rate=${sample_rate}, title=${title}, y_label=${y_label}, y_range=${y_range},
        labels=[label.strip() for label in ${labels}.split(',') if label], hold_s=${hold_s})
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}
  callbacks:
  - set_truth(${truth})
  - set_bound(${bound})

documentation: |-
  Connect an estimator's "estimates" port. The main result is the PDU's vector, or for soft bits and packets their expected error rate or SNR. Key takes one name, or several with commas. A wrong name makes the plot list the right ones.

file_format: 1
