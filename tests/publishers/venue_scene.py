"""A made-up note on another market, on which every value can be worked out by hand.

The book trades from 09:00 to 11:00. U's venue trades from 10:00 to 14:00, with a break from 10:20 to 10:40, and the
note lags it. U closes Thursday at 100 and Friday at 110, when the future F stands at 200. On Monday F ticks 210 at
09:10, so until the venue opens the note's value is 11,000 and its fair value 11,000 * (1 + 2 * 0.05) = 12,100.
"""

from tests.publishers.scenes import Scene
from tests.support.builders import FRIDAY, HOURS, MONDAY, make_book

VENUE_HOURS = HOURS | {"open": "10:00", "close": "14:00", "settle": "15:00", "breaks": [["10:20", "10:40"]]}
NOTE = {"id": "N", "method": "note", "underlying": "U", "base_level": 10_000, "fee": 0, "lag": 1}
EVENTS = [
    ("2024-01-04T15:00", "U", 100, "close"),
    (f"{FRIDAY}T13:59", "F", 200),
    (f"{FRIDAY}T15:00", "U", 110, "close"),
    (f"{MONDAY}T09:10", "F", 210),
    (f"{MONDAY}T09:10", "M", 12_221),
    (f"{MONDAY}T10:01", "U", 121),
]


def venue_scene(events=EVENTS, **keys):
    note = NOTE | {"proxy": {"symbol": "F", "beta": 2}, "market": "M"} | keys
    return Scene(make_book(note, venue=[{"symbols": ["U"], "hours": VENUE_HOURS}]), events)
