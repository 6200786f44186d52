"""Who may do what to a running book, as its owner decides it. The operators and all data are made up."""

import msgspec
import pytest
from aiokafka.errors import ProducerFenced
from msgspec.structs import replace

from engine.book.book import Book
from engine.definitions.instants import MINUTE_NS
from engine.restatement.corrections import Request
from engine.storage import journal
from engine.storage.audit import Audit
from feeds.lists.corrections import from_option
from gearing.live import state
from gearing.live.books import editions
from gearing.live.books.editions import fingerprint
from gearing.live.control import Signed, SuspendRequest
from gearing.live.oversight.records import waiting_in
from tests.simulator.control import Controlled, simulate_control
from tests.support.builders import MONDAY, make_book, only, short
from tests.support.operators import operators

STOP = SuspendRequest("stop", (), "made up")
LISTED = short(id="LISTED", base_date="2024-02-01")
DAY_NS = 24 * 60 * MINUTE_NS


def running(**control):
    keys = {"control": control} if control else {}
    live = Controlled(make_book(short(), hours={"publish_every": 1800}, base_prices={"U": 100}, **keys))
    live.send([{"ts": MONDAY, "symbol": "U", "price": 90}, {"ts": MONDAY, "type": "heartbeat"}])
    return live


def correction(live):
    return Request(live.new_id(), "made up", (from_option(live.book, "replace", f"U@{MONDAY}=95"),))


def outcomes(live):
    return [(each["action"], each["outcome"], each["by"], each["approved_by"]) for each in live.audit()]


def altered(live):
    signed = live.signed(STOP)
    return replace(signed, statement=signed.statement.replace(b"made up", b"made on"))


@pytest.mark.parametrize(
    ("false", "words"),
    [
        (lambda live: STOP, "not signed"),
        (lambda live: Signed(live.signed(STOP).statement), "not signed"),
        (lambda live: live.signed(STOP, key="risk"), "forged"),
        (lambda live: live.signed(STOP, by="stranger"), "not among"),
        (altered, "altered"),
        (lambda live: live.signed(STOP, expires_ns=live.world.now_ns), "expired"),
        (lambda live: live.signed(STOP, expires_ns=live.world.now_ns + 2 * DAY_NS), "too far ahead"),
        (lambda live: live.signed(STOP, book="other"), "for the book other"),
        (lambda live: live.signed(STOP, prefix="uat"), "under the prefix uat"),
        (lambda live: live.signed(STOP, edition="0" * 12), "edition"),
        (lambda live: live.signed(STOP, epoch="another"), "another cluster"),
    ],
)
def test_a_false_request_is_refused_and_recorded(false, words):
    live = running(operators=operators())
    assert words in live.answer_to(false(live)).error
    [record] = live.audit()
    assert (record["action"], record["outcome"], record["verified"]) == ("suspend", "refused", False)
    assert words in record["refusal"]
    assert (live.pipeline.view.suspended(), live.stats.refused_requests) == (set(), 1)
    assert live.do(replace(STOP, id="true")).indices == 1


def test_a_request_that_was_refused_for_its_clock_does_not_count_later():
    live = running(operators=operators())
    early = live.signed(STOP, expires_ns=live.world.now_ns + 2 * DAY_NS)
    live.answer_to(early)
    live.world.now_ns += DAY_NS
    assert "copy" in live.answer_to(early).error


def test_a_request_that_cannot_be_read_is_recorded():
    live = running(operators=operators())
    live.ask(Signed(b"\xc1", b"x"))
    live.send([])
    assert outcomes(live) == [(None, "refused", None, None)]


def test_a_copy_counts_neither_after_a_restart_nor_after_a_restore_nor_once_it_is_forgotten():
    live = running(operators=operators())
    backup, stop = state.decode(live.world.saved), live.signed(STOP)
    live.answer_to(stop)
    live.do(SuspendRequest("go", (), None))
    live.restart()
    assert "copy" in live.answer_to(stop).error
    live.world.now_ns += 3 * DAY_NS
    live.do(SuspendRequest("again", (), None))
    assert list(live.pipeline.docket.seen) == ["again"]
    assert "expired" in live.answer_to(stop).error
    live.world.now_ns -= 3 * DAY_NS
    live.restart(state.encode(replace(backup, epoch="restored")))
    assert "restored" in live.answer_to(stop).error
    assert live.pipeline.view.suspended() == set()


def test_a_restatement_waits_for_another_operator_and_is_then_carried_out_once():
    live = running(operators=operators(), approvals=2)
    request = correction(live)
    assert live.do(request).waits
    live.restart()
    [listed] = waiting_in(state.decode(live.world.saved))
    assert (listed["id"], listed["by"], listed["changes"][0]["new"]) == (request.id, "desk", 95)
    assert "another operator" in live.do(live.approval(request.id)).error
    assert "not the one that was shown" in live.do(replace(live.approval(request.id), digest="0"), "risk").error
    assert (only(live.messages, "restated"), live.stats.waiting_requests) == ([], 1)

    first, second = live.approval(request.id), live.approval(request.id)
    live.ask(live.signed(first, "risk"))
    live.world.loses_next_commit = True
    with pytest.raises(ProducerFenced):
        live.send([])
    live.restart()
    live.send([])
    assert "no request" in live.do(second, "night").error
    assert [each["level"] for each in only(live.messages, "restated")] == [1050]
    [done] = [each for each in live.audit() if each["outcome"] == "done"]
    assert [done[key] for key in ("by", "approved_by", "verified", "reason")] == ["desk", "risk", True, "made up"]
    assert done["changes"][-1] == {"what": f"close of SHORT on {MONDAY}", "old": 1100, "new": 1050}


def test_a_suspension_never_waits_but_its_end_does_and_may_be_rejected_or_lapse():
    live = running(operators=operators(), approvals=2)
    assert live.do(STOP).indices == 1
    for id in "ab":
        assert live.do(SuspendRequest(id, (), None)).waits
    live.do(live.approval("a", rejects=True), "risk")
    late = live.approval("b")
    live.world.now_ns += DAY_NS
    assert "no request" in live.do(late, "risk").error
    assert live.pipeline.view.suspended() == {"SHORT"}
    assert [each[1:3] for each in outcomes(live)][3:] == [
        ("rejected", "risk"),
        ("expired", "desk"),
        ("refused", "risk"),
    ]


def test_a_change_of_operators_needs_approval_and_ends_what_the_old_ones_asked():
    live = running(operators=operators(), approvals=2)
    live.do(correction(live), "night")
    edit = live.edit(control={"approvals": 2, "operators": operators("desk", "risk", "new")})
    assert live.do(edit).waits
    assert "not among" in live.do(live.approval(edit.id), "new").error
    assert not live.do(live.approval(edit.id), "risk").error
    assert outcomes(live)[-2:] == [("edit", "done", "desk", "risk"), ("restate", "expired", "night", None)]
    assert [each["what"] for each in live.audit()[-2]["changes"]] == [
        f"control.operators.{n}" for n in ("night", "new")
    ]
    assert "not among" in live.do(STOP, "night").error
    assert live.do(STOP, "new").indices == 1


def test_only_apply_edits_a_book_with_operators():
    live = running(operators=operators())
    live.start_with_file(Book(live.book.document | {"control": {}}))
    assert "gearing apply" in live.stats.refusal
    live.do(live.edit(index=[short(), LISTED]))
    live.start_with_file(live.file, revert_from=(fingerprint(live.book),))
    assert "--revert-from" in live.stats.refusal
    assert (list(live.pipeline.book.indices), len(live.pipeline.book.control.operators)) == (["SHORT", "LISTED"], 3)


def test_a_worker_may_start_with_a_file_that_waits_for_approval():
    live = running(operators=operators(), approvals=2)
    edit = live.edit(index=[short(), LISTED])
    live.do(edit)
    live.file = Book(live.book.document | {"index": [short(), LISTED]})
    live.restart()
    assert (live.stats.refusal, list(live.book.indices)) == (None, ["SHORT"])
    live.do(live.approval(edit.id), "risk")
    assert list(live.book.indices) == ["SHORT", "LISTED"]


def test_no_number_of_applied_edits_lets_the_workers_old_file_undo_them(monkeypatch):
    monkeypatch.setattr(editions, "MAX_EDITIONS", 2)
    live = running()
    for jump in (10, 11, 12, 13):
        assert not live.do(live.edit(max_jump=jump)).error
        live.restart()
        assert (live.book.max_jump, live.stats.has_older_file) == (jump, False)
    assert live.audit()[-1]["changes"] == [{"what": "max_jump", "old": 12, "new": 13}]
    assert live.replayed_journal() == live.published


def test_an_edit_is_refused_if_it_alters_the_past_or_another_has_overtaken_it_or_the_worker_cannot_read_its_input():
    live = running()
    assert "leverage was -1.0 and is now -2.0" in live.do(live.edit(index=[short(leverage=-2)])).error
    overtaken = live.signed(live.edit(max_jump=5))
    live.do(live.edit(max_jump=10))
    assert "was made for the edition" in live.answer_to(overtaken).error

    async def unreadable(book):
        return f"may not read {book.topics[0]}"

    live.world.why_unusable = unreadable
    assert live.do(live.edit(topics=["secret"])).error == "may not read secret"
    assert live.book.document == live.file.document | {"max_jump": 10}
    assert [each[1] for each in outcomes(live)] == ["refused", "done", "refused", "refused"]


def test_a_workers_edit_has_its_login_and_an_older_releases_entries_have_nobody():
    live = running()
    live.start_with_file(Book(live.book.document | {"max_jump": 10}))
    live.do(STOP)
    live.do(SuspendRequest("go", (), None))
    live.do(correction(live))
    now = live.audit()
    assert ("@" in now[0]["by"], now[0]["verified"]) == (True, False)

    live.journal = [each for each in live.journal if not isinstance(journal.decode(each), Audit)]
    older = live.audit()
    assert [(each["action"], each["by"], each["at"]) for each in older] == [
        (action, None, None) for action in ("edit", "suspend", "resume", "restate")
    ]
    assert (older[0]["changes"], older[-1]["changes"]) == (now[0]["changes"], now[-1]["changes"][1:])
    assert msgspec.json.decode(msgspec.json.encode(older)) == older


def test_a_few_seeds_of_the_simulator():
    records = [record for seed in (0, 4, 6) for record in simulate_control(seed).audit()]
    assert {each["outcome"] for each in records} >= {"done", "waiting", "refused"}
    assert {each["action"] for each in records if each["outcome"] == "done"} >= {"edit", "restate", "resume", "release"}
