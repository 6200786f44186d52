"""Version 3 of the control record brought signed requests. The sample's operators and prices are made up."""

from engine.book.control import public_key
from gearing.live import control
from gearing.live.oversight.signatures import is_signed_by
from tests.stored.samples import stored_values
from tests.support.operators import public_line


def test_signed_requests_open_and_their_signatures_hold():
    records = [control.decode(value) for value in stored_values("control-3", "control")]
    requests, answers = records[::2], records[1::2]
    statements = [each.read() for each in requests]
    assert [(each.action, each.by) for each in statements] == [
        ("restate", "desk"),
        ("restate", "risk"),
        ("release", "desk"),
        ("edit", "desk"),
    ]
    assert all(is_signed_by(each, public_key(public_line(each.read().by))) for each in requests)
    assert statements[1].request.digest == control.digest_of(statements[0])
    assert [(each.waits, each.held, each.indices) for each in answers] == [
        *((True, 0, 0), (False, 1, 0), (False, 0, 1), (True, 0, 0))
    ]
