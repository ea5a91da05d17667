"""Which satellites the tracker looks for next, so that searching has a bounded cost."""

from collections.abc import Collection, Sequence

_MAX_PRNS_PER_SEARCH = 8
_NEW_PRNS_PER_SEARCH = 2  # at most, on average; and beside those that are expected back
_REACQUISITION_SEARCHES = 150  # for so long a satellite that has gone is expected back
_LONGEST_WAIT = 100  # searches, which is 20 s, between two for a satellite that stays absent


class SearchSchedule:
    """All satellites in the first search; after that a few, those longest unsought first.

    While some are tracked, the absent ones are sought in rounds whose spacing doubles. A round
    takes few searches, since preparing a window costs as much as trying several PRNs in it.
    """

    def __init__(self, prns: Sequence[int]) -> None:
        self.below_horizon: Collection[int] = ()
        self._queue = list(prns)
        self._last_seen: dict[int, int] = {}
        self._due: dict[int, int] = {}
        self._search_count = self._last_blind = 0

    def next_search(self, tracked: Collection[int]) -> list[int]:
        now = self._search_count = self._search_count + 1
        self.mark_seen(tracked)
        skipped = {*tracked, *self.below_horizon}
        missing = [prn for prn in self._queue if prn not in skipped]
        if now == 1:
            return missing
        recent = {p for p, seen in self._last_seen.items() if now - seen < _REACQUISITION_SEARCHES}
        chosen = [prn for prn in missing if prn in recent][:_MAX_PRNS_PER_SEARCH]
        room = max(
            _NEW_PRNS_PER_SEARCH, 0 if tracked and chosen else _MAX_PRNS_PER_SEARCH - len(chosen)
        )
        if not tracked:
            self._due, self._last_blind = {}, now
        due = [prn for prn in missing if prn not in recent and self._due.get(prn, 0) <= now]
        chosen += due[:room]
        age = now - self._last_blind
        wait = min(max(age, len(missing) // _NEW_PRNS_PER_SEARCH), _LONGEST_WAIT) if tracked else 0
        self._due |= dict.fromkeys(chosen, now + wait)
        self._queue = [prn for prn in self._queue if prn not in chosen] + chosen
        return chosen

    def mark_seen(self, prns: Collection[int]) -> None:
        self._last_seen.update(dict.fromkeys(prns, self._search_count))
