"""The setters that the receivers of frames share."""

from typing import Any

from numpy.typing import ArrayLike

from ...core.quantizer import Quantizers
from .base import Block, setter


class ModelSettings(Block):
    """For a block whose model is built from its settings. Implement `_build_model`."""

    _settings: dict[str, Any]

    @setter
    def set_quantizer(self, quantizer: Quantizers) -> None:
        self._configure(quantizer=quantizer)

    @setter
    def set_noise_std(self, noise_std: ArrayLike | None) -> None:
        self._configure(noise_std=noise_std)

    @setter
    def set_method(self, method: str) -> None:
        self._configure(method=method)

    def _configure(self, **changes: Any) -> None:
        settings = vars(self).get("_settings", {}) | changes
        self._build_model(settings)
        self._settings = settings

    def _build_model(self, settings: dict[str, Any]) -> None:
        """Check everything before changing anything."""
        raise NotImplementedError
