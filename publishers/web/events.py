"""Messages as server-sent events. A page is formatted once, however many clients get it."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

from publishers.history.lines import Key, any_head
from publishers.history.log import Page

Filter = Callable[[Key], bool]


class EventPage:
    def __init__(self, page: Page) -> None:
        self.page = page

    def after(self, position: int, is_wanted: Filter | None) -> bytes:
        """Returns the wanted events that follow a position."""
        skipped = position + 1 - self.page.first
        if is_wanted is None:
            return b"".join(map(self._event, range(skipped, len(self.page.lines)))) if skipped else self._whole
        places = (place for key, own in self._places.items() if is_wanted(key) for place in own if place >= skipped)
        return b"".join(map(self._event, sorted(places)))

    def _event(self, place: int) -> bytes:
        page = self.page
        return b"id: %s-%d\ndata: %s\n\n" % (page.tag.encode(), page.first + place, page.lines[place])

    @cached_property
    def _whole(self) -> bytes:
        return b"".join(map(self._event, range(len(self.page.lines))))

    @cached_property
    def _places(self) -> dict[Key, list[int]]:
        places = defaultdict(list)
        for place, head in enumerate(map(any_head, self.page.lines)):
            places[head.book, head.index].append(place)
        return places
