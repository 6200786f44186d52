from gearing.live.run.reject_log import RejectLog


def test_the_log_names_the_message_and_a_flood_cannot_fill_it(caplog):
    now = [0.0]
    log = RejectLog("book", lambda: now[0])
    rejects = [{"topic": "t", "partition": 2, "offset": at, "reason": "junk", "detail": "Bad."} for at in range(100)]
    log.report(rejects)
    assert caplog.messages == [f"book: rejected t/2 at offset {at} as junk: Bad." for at in range(20)]
    now[0] = 3.0
    log.report([rejects[0] | {"topic": None}] * 2)
    assert caplog.messages[20:] == [
        "book: rejected an event as junk: Bad. (80 rejects before this one are not logged.)"
    ]
