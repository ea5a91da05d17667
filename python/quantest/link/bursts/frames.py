"""Where the frames of shaped pulses lie."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.models.pulse_shape import PulseShape
from ...core.models.radio import Radio
from ..alignment import PilotMatcher
from ..frame_detection import frame_search
from ..framing import Framing


def shaped_framing(
    framing: Framing,
    shape: PulseShape,
    pilots: ArrayLike,
    frame_length: int | None,
    num_rx: int,
    radio: Radio,
) -> Framing:
    """The same framing in samples, for a `frame_length` in symbols.

    Frames without a start tag are searched for: a grid would not know the filters' delay, and would
    drift with the sample clock.
    """
    *sets, num_pilots = np.shape(pilots)
    length = num_pilots if frame_length is None else frame_length
    length = checks.integer("frame_length", length, num_pilots, 2**31)
    if not framing.start_tag:
        if len(sets) > 1:
            raise ValueError("several sets of shaped pilots need a start_tag: give one, or one set")
        framing = framing._replace(
            search=frame_search(pilots, num_rx, radio.max_frequency_offset, shape)
        )
    step = shape.samples_per_symbol
    first = shape.regressors(np.asarray(pilots)[0] if len(sets) > 1 else pilots)
    whole = np.pad(first, [(0, 0), (0, step * shape.unused_pilots)])
    return framing._replace(
        matcher=PilotMatcher(whole, step * shape.taps),
        pilot_length=step * num_pilots,
        frame_length=step * length,
    )
