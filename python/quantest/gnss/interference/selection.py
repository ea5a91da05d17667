"""Choosing the treatments that pay, and keeping to them while they do."""

from collections.abc import Callable

from .measurement.block import Block
from .measurement.satellites import is_satellite
from .report import Interference, decibels, without_remnants
from .treatments.blanking import Blanking, with_captured_gain
from .treatments.excision import Excision
from .treatments.nulling import Nulling
from .treatments.sweep_model import SweepModel
from .treatments.whitening import Whitening

Treatment = Callable[[Block], Block | None]

_LEAST_GAIN_DB = 0.2  # what a first treatment must gain
_FURTHER_DB, _SWEEP_MODEL_DB = 0.5, 1.0  # and a further or a dearer one, since they take time
_FALL_DB, _RISE_DB = 2.0, 6.0  # of the treatments' gain, which show that the jamming has changed
# In blocks: between two checks of that gain, two reports, two choices and two new sweep models.
_CHECK_INTERVAL, _REPORT_INTERVAL, _REVIEW_INTERVAL, _MODEL_INTERVAL = 4, 64, 128, 32
_REFIT_REVIEWS = 8


class Selector:
    """Applies a sequence of treatments to each block, and chooses anew when the jamming changes.

    The choice is greedy: it adds the treatment that raises the block's SNR most, until none pays.
    Of those that do about equally well it takes the simplest.

    Attributes:
        found: The interference that the treatments deal with.
    """

    def __init__(self) -> None:
        self.found: tuple[Interference, ...] = ()
        self._treatments: list[Treatment] = []
        self._age = self._model_wait = self._reviews = 0
        self._gain_db = 0.0
        self._whitener: object = None  # that of the last report

    def treat(self, raw: Block) -> Block | None:
        """None if the block is best left alone."""
        self._age += 1
        self._model_wait -= 1
        block = self._repeat(raw) if self._treatments and self._age < _REVIEW_INTERVAL else None
        if block is None:
            raw = with_captured_gain(raw)
            self._treatments, block = self._choose(raw)
            self._age = 0
            if block.is_raw:
                self.found = ()
                return None
            self._gain_db = _gain_db(block, raw)
        have_nulls_moved = block.whitener is not self._whitener and self._age % _CHECK_INTERVAL == 0
        if self._age % _REPORT_INTERVAL == 0 or have_nulls_moved:
            self._whitener = block.whitener
            self.found = without_remnants(each for report in block.reporters for each in report())
        return block

    def _repeat(self, raw: Block) -> Block | None:
        is_checked = self._age % _CHECK_INTERVAL == 0
        # The ADC's gain over time cancels in the check, unless a treatment's varies in time too.
        if is_checked and (self._in_use(Blanking) or self._in_use(Excision)):
            raw = with_captured_gain(raw)
        block = raw
        for treatment in self._treatments:
            block = treatment(block) or block
        if block.is_raw:
            return None
        if is_checked:
            change_db = _gain_db(block, raw) - self._gain_db
            if not -min(_FALL_DB, self._gain_db) < change_db < _RISE_DB:
                return None
        return block

    def _choose(self, raw: Block) -> tuple[list[Treatment], Block]:
        candidates: list[Treatment] = [Blanking(), Whitening(), Excision()]
        if len(raw.samples) > 1:
            candidates.insert(0, self._in_use(Nulling) or Nulling())
        chosen, block = _greedy(raw, candidates)
        models = [self._in_use(SweepModel)]
        # A model that has lasted is compared with a new one only at some reviews.
        is_routine = models[0] and self._age >= _REVIEW_INTERVAL
        self._reviews = self._reviews + 1 if is_routine else 0
        is_refit_due = self._reviews % _REFIT_REVIEWS == 1 or not is_routine
        if chosen and self._model_wait <= 0 and is_refit_due:
            self._model_wait = _MODEL_INTERVAL
            models.append(SweepModel())
        for model in filter(None, models):
            if (result := model(raw)) and _gain_db(result, block) > _SWEEP_MODEL_DB:
                chosen, block = [model], result
        if chosen and is_satellite(raw, raw.analytic[0]):
            return [], raw
        return chosen, block

    def _in_use(self, kind: type) -> Treatment | None:
        return next((each for each in self._treatments if isinstance(each, kind)), None)


def _greedy(block: Block, candidates: list[Treatment]) -> tuple[list[Treatment], Block]:
    chosen: list[Treatment] = []
    while trials := [(each, result) for each in candidates if (result := each(block))]:
        most = max((result for _, result in trials), key=lambda result: result.snr)
        best, result = next(each for each in trials if _gain_db(most, each[1]) < _LEAST_GAIN_DB)
        if _gain_db(result, block) < (_FURTHER_DB if chosen else _LEAST_GAIN_DB):
            break
        chosen.append(best)
        block = result
        # Excision fits its frames to the first block that it sees.
        candidates = [
            Excision() if isinstance(t, Excision) else t for t in candidates if t is not best
        ]
    return chosen, block


def _gain_db(block: Block, reference: Block) -> float:
    return decibels(block.snr) - decibels(reference.snr)
