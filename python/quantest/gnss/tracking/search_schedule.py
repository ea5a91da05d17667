"""Which satellites the tracker looks for next, so that searching has a bounded cost."""

from collections.abc import Collection, Sequence

_MAX_PRNS_PER_SEARCH = 8
_NEW_PRNS_PER_SEARCH = 2
_REACQUISITION_SEARCHES = 150  # for so long a satellite that has gone is expected back
_LONGEST_WAIT = 100  # searches, which is 20 s, between two for a satellite that stays absent


class SearchSchedule:
    """All satellites in the first search; after that a few, those longest unsought first.

    While some are tracked, the wait for another try at an absent one doubles each time.
    """

    def __init__(self, prns: Sequence[int]) -> None:
        self.below_horizon: Collection[int] = ()
        self._queue = list(prns)
        self._last_seen: dict[int, int] = {}
        self._due: dict[int, int] = {}
        self._search_count = self._last_blind = 0

    def next_search(self, tracked: Collection[int]) -> list[int]:
        self._search_count += 1
        self.mark_seen(tracked)
        missing = [prn for prn in self._queue if prn not in {*tracked, *self.below_horizon}]
        if self._search_count == 1:
            return missing
        recent = {
            prn
            for prn, turn in self._last_seen.items()
            if self._search_count - turn < _REACQUISITION_SEARCHES
        }
        chosen = [prn for prn in missing if prn in recent][:_MAX_PRNS_PER_SEARCH]
        room = max(_NEW_PRNS_PER_SEARCH, 0 if tracked else _MAX_PRNS_PER_SEARCH - len(chosen))
        now = self._search_count
        if not tracked:
            self._due, self._last_blind = {}, now
        due = [prn for prn in missing if prn not in recent and self._due.get(prn, 0) <= now]
        chosen += due[:room]
        self._due |= dict.fromkeys(chosen, now + min(now - self._last_blind, _LONGEST_WAIT))
        self._queue = [prn for prn in self._queue if prn not in chosen] + chosen
        return chosen

    def mark_seen(self, prns: Collection[int]) -> None:
        self._last_seen.update(dict.fromkeys(prns, self._search_count))
