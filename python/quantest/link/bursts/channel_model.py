"""The channel estimator for pilots that are sent as shaped pulses."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.models.pulse_shape import PulseShape
from ...estimators.channel.model import ChannelModel, Outcome


class ShapedChannelModel(ChannelModel):
    """Fits the coefficients of the shape's basis, and reports the response within its taps.

    `regressors` are those of `PulseShape`, less the first `skip` samples.
    """

    def __init__(
        self,
        shape: PulseShape,
        skip: int,
        regressors: np.ndarray,
        quantizer: Any,
        prior: Any,
        *rest: Any,
        **options: Any,
    ) -> None:
        if not _is_plain(prior):
            raise ValueError(
                "with shaped pulses, prior must be 'auto', None or one number: the power of a tap"
            )
        super().__init__(regressors, quantizer, prior, *rest, **options)
        self._shape, self._skip = shape, skip

    def estimate_runs(self, *arguments: Any, **options: Any) -> Outcome:
        outcome = super().estimate_runs(*arguments, **options)
        fitted = outcome.estimate
        channel, std = self._shape.within_taps(fitted.channel, fitted.std)
        if self._radio.max_frequency_offset:
            channel *= self._shape.turn_to_middle(fitted.frequency_offset, self._skip)
        return replace(outcome, estimate=replace(fitted, channel=channel, std=std))


def _is_plain(prior: object) -> bool:
    return prior is None or isinstance(prior, str | numbers.Real)
