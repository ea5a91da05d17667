"""Which satellites the tracker looks for next, so that searching has a bounded cost."""

from collections.abc import Collection, Sequence

_MOST_A_TURN = 8
_RISING_A_TURN = 2
_TURNS_MISSED = 150  # for so long a satellite that has gone is expected back


class Survey:
    """All satellites in the first turn; after that a few, those longest unsought first."""

    def __init__(self, prns: Sequence[int]) -> None:
        self._queue = list(prns)
        self._last_seen: dict[int, int] = {}
        self._turn = 0

    def next_turn(self, tracked: Collection[int]) -> list[int]:
        self._turn += 1
        self.saw(tracked)
        missing = [prn for prn in self._queue if prn not in tracked]
        if self._turn == 1:
            return missing
        recent = {prn for prn, turn in self._last_seen.items() if self._turn - turn < _TURNS_MISSED}
        chosen = [prn for prn in missing if prn in recent][:_MOST_A_TURN]
        room = max(_RISING_A_TURN, 0 if tracked else _MOST_A_TURN - len(chosen))
        chosen += [prn for prn in missing if prn not in recent][:room]
        self._queue = [prn for prn in self._queue if prn not in chosen] + chosen
        return chosen

    def saw(self, prns: Collection[int]) -> None:
        self._last_seen.update(dict.fromkeys(prns, self._turn))
