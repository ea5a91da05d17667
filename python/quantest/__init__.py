"""Estimates, error bars and bounds from 1- to 4-bit samples.

The public interface is the names in ``__all__``, here, in ``gnss`` and in ``ofdm``. The modules
that they live in are private and may move.
"""

from .core.lazy import lazy_names

__version__ = "0.1.0"

_ARRAY_NAMES = {
    # The ADC and its likelihood
    "Quantizer": ".core.quantizer",
    "cell_moments": ".core.likelihood",
    "AdcCalibration": ".estimators.adc_calibration",
    "calibrate_adcs": ".estimators.adc_calibration",
    # Channels
    "ChannelEstimate": ".estimators.channel.result",
    "GaussianPrior": ".estimators.channel.priors.gaussian",
    "PathPrior": ".estimators.channel.priors.paths",
    "delay_pilots": ".core.models.pilots",
    "estimate_channel": ".estimators.channel.estimator",
    "make_pilots": ".core.models.pilots",
    # Other estimators, and bounds
    "BlindEstimate": ".estimators.blind.estimator",
    "Estimate": ".estimators.general.estimator",
    "estimate": ".estimators.general.estimator",
    "estimate_blind": ".estimators.blind.estimator",
    "estimate_onebit": ".estimators.onebit",
    "FisherInformation": ".bounds.cramer_rao",
    "best_snr_db": ".bounds.cramer_rao",
    "blind_crb": ".bounds.cramer_rao",
    "channel_crb": ".bounds.cramer_rao",
    "fisher_information": ".bounds.cramer_rao",
    # Frames, symbols and packets
    "Frame": ".link.frame_detection",
    "find_frames": ".link.frame_detection",
    "SymbolEstimate": ".link.symbol_detection",
    "detect_symbols": ".link.symbol_detection",
    "ofdm": ".ofdm",
    # Antenna arrays
    "Array": ".arrays.antenna_array",
    "calibrate_array": ".arrays.directions.calibration",
    "DirectionEstimate": ".arrays.directions.result",
    "PathEstimate": ".arrays.sounding.result",
    "estimate_paths": ".arrays.sounding.estimator",
    "estimate_directions": ".arrays.directions.estimator",
    # Captures
    "Capture": ".captures",
    "RawFormat": ".captures",
    "open_capture": ".captures",
    # GPS
    "gnss": ".gnss",
    # Simulation
    "SweepResult": ".experiments.sweep",
    "sweep": ".experiments.sweep",
    "sweep_trials": ".experiments.trials",
}
_BLOCKS = (
    "adc_quantizer",
    "blind_estimator",
    "capture_source",
    "channel_estimator",
    "direction_finder",
    "estimate_plot",
    "frame_detector",
    "gnss_array_estimator",
    "gnss_position",
    "gnss_source",
    "gnss_tracker",
    "mimo_channel",
    "ofdm_receiver",
    "onebit_estimator",
    "path_estimator",
    "sky_plot",
    "symbol_detector",
    "wifi_receiver",
)

__all__ = list(_ARRAY_NAMES)  # a star import must work without GNU Radio
__getattr__ = lazy_names(__name__, _ARRAY_NAMES | {name: f".blocks.{name}" for name in _BLOCKS})


def __dir__() -> list[str]:
    return sorted([*_ARRAY_NAMES, *_BLOCKS, "__version__"])
