"""Estimates, error bars and bounds from 1- to 4-bit samples.

The public interface is the names in ``__all__``, here and in ``gnss``. The modules that they
live in are private and may move.
"""

from ._lazy import lazy_names

__version__ = "0.1.0"

_ARRAY_NAMES = {
    # The ADC and its likelihood
    "Quantizer": ".quantizer",
    "cell_moments": ".likelihood",
    # Channels
    "ChannelEstimate": ".estimators.result",
    "delay_pilots": ".estimators.pilots",
    "estimate_channel": ".estimators.channel",
    "make_pilots": ".estimators.pilots",
    # Other estimators, and bounds
    "BlindEstimate": ".estimators.blind",
    "Estimate": ".estimators.general",
    "estimate": ".estimators.general",
    "estimate_blind": ".estimators.blind",
    "estimate_onebit": ".estimators.onebit",
    "FisherInformation": ".bounds",
    "best_snr_db": ".bounds",
    "blind_crb": ".bounds",
    "channel_crb": ".bounds",
    "fisher_information": ".bounds",
    # Captures
    "Capture": ".captures",
    "RawFormat": ".captures",
    "open_capture": ".captures",
    # GPS
    "gnss": ".gnss",
    # Simulation
    "SweepResult": ".simulation.sweep",
    "sweep": ".simulation.sweep",
}
_BLOCKS = (
    "adc_quantizer",
    "blind_estimator",
    "capture_source",
    "channel_estimator",
    "gnss_array_estimator",
    "gnss_source",
    "gnss_tracker",
    "mimo_channel",
    "onebit_estimator",
    "sky_plot",
)

__all__ = list(_ARRAY_NAMES)  # a star import must work without GNU Radio
__getattr__ = lazy_names(__name__, _ARRAY_NAMES | {name: f".blocks.{name}" for name in _BLOCKS})


def __dir__() -> list[str]:
    return sorted([*_ARRAY_NAMES, *_BLOCKS, "__version__"])
