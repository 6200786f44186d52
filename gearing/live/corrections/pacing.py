"""Decides when late input is taken in. A replay takes a core for a while, so a back-fill must cause only a few."""

from math import inf

QUIET_S = 0.3
LONGEST_QUIET_S = 1.5
"""Late input that has stopped coming for this long is taken in."""
FIRST_PATIENCE_S = 2.0
LONGEST_PATIENCE_S = 30.0
"""While it keeps coming, it is taken in after the first of these, and then at doubling intervals up to the second."""
FRESH_START_S = 60.0
"""After this long without a replay, the intervals start again."""
REST_PER_SECOND_OF_WORK = 5
REST_PER_SECOND_IN_A_BACKLOG = 30
LONGEST_WORK_S = 60.0
"""A replay counts as no longer than this. The worker may have been frozen meanwhile, and must not rest for hours."""
RETRY_S = 60.0


class Pacing:
    """All times are in seconds on one monotonic clock, and are passed in."""

    def __init__(self) -> None:
        self._waiting_since: float | None = None
        self._events = 0
        self._grew_at = -inf
        self._finished_at = -inf
        self._took = 0.0
        self._patience = FIRST_PATIENCE_S
        self._retry_at = -inf

    def is_due(self, events: int | None, has_backlog: bool, now: float) -> bool:
        """`events` is how much late input calls for a replay, or None if none does."""
        if events is None:
            self._waiting_since = None
            return False
        if self._waiting_since is None or events != self._events:
            self._events = events
            self._grew_at = now
        if self._waiting_since is None:
            self._waiting_since = now
        if now - self._finished_at > FRESH_START_S:
            self._patience = FIRST_PATIENCE_S
        # A back-fill that comes in bursts seems to stop again and again, so the quiet needed grows with the patience.
        quiet_s = min(QUIET_S * self._patience / FIRST_PATIENCE_S, LONGEST_QUIET_S)
        is_quiet = not has_backlog and now - self._grew_at >= quiet_s
        has_waited = now - self._waiting_since >= self._patience
        if not self.can_replay(now):
            return False
        return (is_quiet and now - self._finished_at >= self._took) or (
            has_waited and self.has_rested(has_backlog, now)
        )

    def can_replay(self, now: float) -> bool:
        return now >= self._retry_at

    def has_rested(self, has_backlog: bool, now: float) -> bool:
        """Whether replays have left the book enough of its time for another that could be put off."""
        rest = REST_PER_SECOND_IN_A_BACKLOG if has_backlog else REST_PER_SECOND_OF_WORK
        return now - self._finished_at >= rest * self._took

    def note_replay(self, started: float, now: float) -> None:
        if started - self._finished_at <= FRESH_START_S:
            self._patience = min(2 * self._patience, LONGEST_PATIENCE_S)
        self._waiting_since = None
        self._finished_at = now
        self._took = min(now - started, LONGEST_WORK_S)

    def note_failure(self, now: float) -> None:
        self._retry_at = now + RETRY_S
