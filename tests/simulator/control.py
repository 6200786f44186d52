"""The simulated service with operators, and one seed's run of it: closes are held, and every request is signed.

Among the true requests come copies, forgeries and authors who approve their own. None of those may have an effect.
"""

from collections import Counter
from itertools import count
from random import Random

from msgspec.structs import replace

from engine.book.book import Book
from engine.definitions.instants import MINUTE_NS
from engine.restatement.corrections import Request
from gearing.live import state
from gearing.live.books.editions import edit_request, fingerprint
from gearing.live.control import Approval, ReleaseRequest, Statement, SuspendRequest, digest_of
from gearing.live.oversight.records import audit_records, digest_of_closes
from gearing.live.oversight.signatures import Operator
from tests.simulator.days import Days, made_up_days
from tests.simulator.run import Run, check, replayed
from tests.simulator.service import SETTINGS, Simulated
from tests.simulator.venues import _as_they_arrive, _NotesRun, _what_holds
from tests.support.builders import short
from tests.support.links import linking, note
from tests.support.operators import key_of, operators


class Controlled(Simulated):
    """Its worker keeps the file that it was first given, and starts a new ownership when an edit calls for one."""

    def __init__(self, book, **options):
        self.file, self._ids = book, (f"request {number}" for number in count(1))
        super().__init__(book, **options)

    def restart(self, saved=None):
        self.start_with_file(self.file, saved)
        self.book = self.pipeline.book

    def turn(self, seconds=0.0):
        super().turn(seconds)
        if self.is_outdated:
            self.commit()
            self.restart()

    def new_id(self):
        return next(self._ids)

    def signed(self, request, by="desk", key=None, **otherwise):
        """As the command would sign it now, unless the statement's fields are given."""
        place = SETTINGS.topics.prefix, self.book.name, fingerprint(self.book), self.pipeline.epoch
        statement = replace(Statement(request, by, *place, self.world.now_ns + 24 * 60 * MINUTE_NS), **otherwise)
        return Operator(by, key_of(key or by) if self.book.control.operators else None).sign(statement)

    def answer_to(self, record):
        """Has the owner deal with a record, and returns its last answer."""
        self.ask(record)
        self.work()
        self.commit()
        return self.answers()[-1]

    def do(self, request, by="desk"):
        return self.answer_to(self.signed(request, by))

    def edit(self, **tables):
        return edit_request(self.new_id(), "made up", self.book, Book(self.book.document | tables))

    def approval(self, id, rejects=False):
        statement = self.pipeline.docket.waiting[id].statement
        return Approval(self.new_id(), id, statement.action, digest_of(statement), rejects)

    def release(self, day, *ids):
        return ReleaseRequest(self.new_id(), day, ids, digest_of_closes(self.pipeline.view.releasable(day, ids)))

    def audit(self):
        async def read():
            index = state.decode(self.world.saved).journal
            return [each async for each in audit_records(self.world, index, index.bookmarks[0])]

        return self._run(read())


def simulate_control(seed):
    """Returns the service after its run, having checked it."""
    random = Random(seed)
    days = _days_with_control(random)
    live = _ControlledRun(days, random).play()
    check(live, replayed(live.book, days.arrivals, days.end_ns + 30 * MINUTE_NS))
    _check_control(live, live.book.control.hold_close, live.book.control.approvals)
    return live


def simulate_held_links(seed):
    """The same for a book of notes that links such a book, and has no `[control]`. Returns the notes' service."""
    random = Random(seed)
    days = _days_with_control(random)
    tables = [table for table in days.document["index"] if table["method"] != "note"]
    ids = [table["id"] for table in tables if not {"last_date", "base_date"} & table.keys()]
    if not ids:
        return simulate_held_links(seed + 10**6)
    days.document.update(index=tables, self_correct=True)
    notes = [note(f"ON {id}", id, lag=random.randrange(2), fee=1) for id in ids]
    book = linking(Book(days.document), *notes, topics=["n"])
    indices = _ControlledRun(days, random).play()
    live = _NotesRun(Days(book.document, days.end_ns, _as_they_arrive(indices.world, random)), random).play()
    for _ in range(4):  # The last releases come at the very end, and each may call for a replay.
        live.world.now_ns += MINUTE_NS
        live.wait(100)
    live.commit()

    inside = replayed(Book(days.document | {"index": tables + notes}), days.arrivals, days.end_ns + 30 * MINUTE_NS)
    assert _what_holds(live.messages) == _what_holds([each for each in inside if each["index"] in book.indices])
    assert all(each["type"] != "provisional_close" for each in live.messages)
    assert live.pipeline.view.held_closes() == []
    assert live.replayed_journal() == live.published
    return live


def _days_with_control(random):
    # Each edit and kill starts the book again, so a long run costs much and shows no more than several short ones.
    days = next(each for each in iter(lambda: made_up_days(random), None) if len(each.arrivals) <= 300)
    hold_close, approvals = random.choice(["always", "doubtful"]), random.choice([1, 2, 2])
    days.document["control"] = {"hold_close": hold_close, "approvals": approvals, "operators": operators()}
    return days


class _ControlledRun(Run):
    def __init__(self, days, random):
        super().__init__(days, random)
        self._live = Controlled(Book(days.document), wall_ns=days.arrivals[0].at_ns, partitions=self._partitions)
        self._sent = []

    def play(self):
        live = super().play()
        for request in (SuspendRequest(live.new_id(), (), None), self._restatement()):
            if live.do(request).waits:
                assert not live.do(live.approval(request.id), "risk").error
        while held := live.pipeline.view.held_closes():
            assert not live.do(live.release(held[0].day)).error
        return live

    def _pass_time(self, until_ns, works):
        super()._pass_time(until_ns, works)
        if self._random.random() < 0.2:
            self._random.choice([self._approve, self._approve, self._release, self._release, self._cheat])()

    def _send(self, request, by="desk"):
        self._sent.append(self._live.signed(request, by))
        self._live.ask(self._sent[-1])

    def _edit(self):
        tables = self._live.book.document["index"]
        listed = short(id=f"LISTED {len(tables)}", underlying=f"under {len(tables)}", base_date="2025-06-02")
        self._send(self._live.edit(index=[listed, *tables]))

    def _suspend(self):
        live, random = self._live, self._random
        self._send(
            SuspendRequest(live.new_id(), (random.choice(list(live.book.indices)),), random.choice(["so", None]))
        )

    def _restatement(self):
        return Request(self._live.new_id(), "made up")

    def _restate(self):
        self._send(self._restatement())

    def _approve(self):
        if waiting := list(self._live.pipeline.docket.waiting):
            approval = self._live.approval(self._random.choice(waiting), rejects=self._random.random() < 0.1)
            self._send(approval, self._random.choice(["risk", "night", "desk"]))

    def _release(self):
        if held := self._live.pipeline.view.held_closes():
            close = self._random.choice(held)
            self._send(self._live.release(close.day, *self._random.choice([(), (close.id,)])), "night")

    def _cheat(self):
        live = self._live
        request = SuspendRequest(f"false {live.new_id()}", (), "false")
        false = [request, live.signed(request, key="stranger"), live.signed(request, book="other"), *self._sent[-3:]]
        live.ask(self._random.choice(false))


def _check_control(live, hold_close, approvals):
    """Nothing was done twice or without its signatures, and no close went out that should have waited."""
    done = [each for each in live.audit() if each["outcome"] == "done" and each["by"] != "service"]
    assert max(Counter(each["request"] for each in done).values()) == 1
    assert all(each["verified"] and not each["request"].startswith("false") for each in done)
    for each in (each for each in done if approvals == 2 and each["action"] in ("edit", "restate", "resume")):
        assert each["approved_by"] in ("risk", "night")
    edits = sum(each["action"] == "edit" for each in done)
    assert len(live.book.indices) == len(live.file.indices) + edits

    provisional, revisions = {}, Counter()
    for message in live.messages:
        key = message["index"], message["date"]
        if message["type"] == "provisional_close":
            provisional[key] = message["unrounded"]
        elif message["type"] == "close" or message.get("scope") == "close":
            is_doubtful = message["status"] != "official" or "doubts" in message
            if key in provisional:
                assert provisional.pop(key) == message["unrounded"]
            elif message["type"] == "close":
                assert hold_close == "doubtful"
                assert not is_doubtful
        if message["type"] == "restated":
            revisions[key] += 1
            assert message["revision"] == revisions[key]
    assert provisional == {}
