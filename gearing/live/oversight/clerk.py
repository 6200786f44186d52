"""Takes a book's requests in: checks who asks, keeps what needs a second operator, and records every outcome.

All that it decides is part of the book's next commit, together with the offset of the request and the answer. So after
any failure a request has either had its whole effect, once, or is read again.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

from msgspec.structs import replace

from engine.book.control import THE_SERVICE
from engine.definitions.instants import SECOND_NS, rfc3339
from engine.errors import GearingError, InputError
from engine.restatement.corrections import Request
from engine.restatement.replay import Restated
from engine.storage import changes
from engine.storage.audit import Audit, Change, Outcome
from gearing.live import control
from gearing.live.books.editions import edited_book, fingerprint
from gearing.live.control import Answer, Approval, EditRequest, ReleaseRequest, Signed, Statement, SuspendRequest
from gearing.live.docket import Waiting, Warrant
from gearing.live.oversight.records import asked_in, changes_of_release, digest_of_closes
from gearing.live.oversight.signatures import KEY_VARIABLE, is_signed_by
from gearing.live.run.committer import Committer
from gearing.live.run.pipeline import Pipeline

log = logging.getLogger("gearing")

LONGEST_LIFE_NS = 25 * 3600 * SECOND_NS
"""A request that would live longer is refused. Its id is remembered for as long again, in case a clock goes back."""
MAX_WAITING = 20
"""Every commit holds them all."""
NEED_APPROVAL = ("edit", "restate", "resume")
_MAX_CHARACTERS = 1000
_AGAIN = "Run the command again."


class Clerk:
    """It acts only between two steps of the book's owner."""

    def __init__(self, pipeline: Pipeline, committer: Committer, prefix: str, wall_ns: Callable[[], int]) -> None:
        self._pipeline = pipeline
        self._committer = committer
        self._prefix = prefix
        self._wall_ns = wall_ns
        self._book = pipeline.book
        self._docket = pipeline.docket

    @cached_property
    def _edition(self) -> str:
        return fingerprint(self._book)

    def handle(self, records: Iterable[Any]) -> None:
        """Takes records of the control topic."""
        for record in records:
            try:
                content = control.decode(record.value)
                if isinstance(content, Signed):
                    self._hear(content.read(), content)
                elif not isinstance(content, Answer):
                    self._hear(Statement(content, by=None), Signed(b""))
            except InputError as error:
                log.warning("%s, offset %d, is ignored: %s", record.topic, record.offset, error)
                if self._book.control.operators:
                    refusal = str(error)[:_MAX_CHARACTERS]
                    self._write(Audit(None, self._wall_ns(), None, outcome="refused", refusal=refusal))

    def _hear(self, statement: Statement, signed: Signed) -> None:
        warrant = Warrant(statement, verified=False, answer_to=statement.request.id)
        try:
            if self._book.control.operators:
                self._check_signature(statement, signed)
                self._check_circumstances(statement)
                warrant = replace(warrant, verified=True)
            if isinstance(statement.request, Approval):
                self._decide(warrant, statement.request)
            elif self._book.control.approvals > 1 and statement.action in NEED_APPROVAL:
                self._keep_waiting(warrant)
            else:
                self._carry_out(warrant)
        except GearingError as error:
            self._refuse(warrant, str(error))

    # Who asks

    def _check_signature(self, statement: Statement, signed: Signed) -> None:
        if not signed.signature:
            raise InputError(f"it is not signed, and the book has operators. Set {KEY_VARIABLE}, with this release.")
        if (key := self._book.control.key_of(statement.by or "")) is None:
            raise InputError("its author is not among the running book's `operators`.")
        if not is_signed_by(signed, key):
            raise InputError(f"{statement.by} has not signed this: it is forged, or has been altered on its way.")

    def _check_circumstances(self, statement: Statement) -> None:
        """A true signature may still have been given for another place or time, or have been used already."""
        now_ns, id = self._wall_ns(), statement.request.id
        if (statement.prefix, statement.book) != (self._prefix, self._book.name):
            raise InputError(f"it was signed for the book {statement.book} under the prefix {statement.prefix}.")
        if statement.epoch != self._pipeline.epoch:
            raise InputError(f"it was signed before the book was restored, or for another cluster. {_AGAIN}")
        if id in self._docket.seen:
            raise InputError("it is a copy of a request that has been heard already.")
        remembered = {each: end_ns for each, end_ns in self._docket.seen.items() if end_ns > now_ns - LONGEST_LIFE_NS}
        self._docket.seen = remembered | {id: statement.expires_ns}  # What is refused now must not count later.
        self._check_expiry(statement)
        if statement.expires_ns > now_ns + LONGEST_LIFE_NS:
            raise InputError(f"its expiry lies too far ahead. Check your clock and the worker's. {_AGAIN}")
        self._check_edition(statement)

    def _check_expiry(self, statement: Statement) -> None:
        if statement.expires_ns <= self._wall_ns():
            raise InputError(f"it expired at {rfc3339(max(statement.expires_ns, 0))}. Check your clock. {_AGAIN}")

    def _check_edition(self, statement: Statement) -> None:
        if statement.edition != self._edition:
            raise InputError(f"it was made for the edition {statement.edition}, and {self._edition} runs. {_AGAIN}")

    # A second operator

    def _keep_waiting(self, warrant: Warrant) -> None:
        statement = warrant.statement
        if len(self._docket.waiting) >= MAX_WAITING:
            raise InputError(f"{MAX_WAITING} requests wait already. Approve or reject some with `gearing approve`.")
        if isinstance(statement.request, EditRequest):
            edited_book(statement.request, self._pipeline.engine)
        self._docket.waiting[statement.request.id] = Waiting(statement, self._wall_ns())
        self._record(warrant, "waiting", asked_in(statement, self._book))
        self._committer.answers.append(Answer(warrant.answer_to, waits=True))

    def _decide(self, verdict: Warrant, approval: Approval) -> None:
        self.drop_lapsed()
        if (waiting := self._docket.waiting.get(approval.request)) is None:
            raise InputError(f"no request {approval.request} waits. `gearing audit` shows what became of it.")
        statement, operator = waiting.statement, verdict.statement.by
        if (approval.digest, approval.action) != (control.digest_of(statement), statement.action):
            raise InputError(f"the request {approval.request} is not the one that was shown. {_AGAIN}")
        if operator == statement.by and not approval.rejects:
            raise InputError(f"{operator} made the request {approval.request}, so another operator must approve it.")
        del self._docket.waiting[approval.request]
        if approval.rejects:
            self._record(verdict, "rejected")
            self._committer.answers.append(Answer(approval.id))
            return
        warrant = Warrant(statement, verified=True, answer_to=approval.id, approved_by=operator)
        try:
            self._carry_out(warrant)
        except GearingError as error:
            self._refuse(warrant, str(error))

    def drop_lapsed(self) -> None:
        """Drops the waiting requests whose signatures no longer hold."""
        for id, waiting in list(self._docket.waiting.items()):
            if why := self._why_lapsed(waiting.statement):
                del self._docket.waiting[id]
                self._record(Warrant(waiting.statement, verified=True, answer_to=id), "expired", refusal=why)
        self._pipeline.stats.waiting_requests = len(self._docket.waiting)

    def _why_lapsed(self, statement: Statement) -> str | None:
        if statement.epoch != self._pipeline.epoch:  # The lost cluster may have rejected it, or carried it out.
            return "the book has been restored since"
        if statement.edition != self._edition:
            return "the book has been edited since"
        return "nobody approved it in time" if statement.expires_ns <= self._wall_ns() else None

    # Carrying out

    def _carry_out(self, warrant: Warrant) -> None:
        match request := warrant.statement.request:
            case Request():
                self._pipeline.requests.append(request)
                brief = replace(warrant.statement, request=Request(request.id, request.reason))
                self._docket.restating[request.id] = replace(warrant, statement=brief)
            case SuspendRequest():
                self._suspend(warrant, request)
            case ReleaseRequest():
                self._release(warrant, request)
            case EditRequest():
                if self._docket.editing:
                    raise InputError(f"another edit is being taken up. {_AGAIN}")
                self._check_expiry(warrant.statement)  # Signed or not, an edit must not come as a surprise.
                self._check_edition(warrant.statement)
                edited_book(request, self._pipeline.engine)
                self._docket.editing = warrant

    def _suspend(self, warrant: Warrant, request: SuspendRequest) -> None:
        changed = self._pipeline.suspend(request.indices, request.reason)
        self._committer.changed |= changed
        states = ("suspended", "publishing") if request.reason is None else ("publishing", "suspended")
        self._record(warrant, "done", [Change(id, *states) for id in self._book.indices if id in changed])
        self._committer.answers.append(Answer(warrant.answer_to, indices=len(changed)))
        if request.reason is None:
            self._log_once_committed("an operator has resumed %d indices", len(changed))

    def _release(self, warrant: Warrant, request: ReleaseRequest) -> None:
        closes = self._pipeline.view.releasable(request.day, request.indices)
        if not closes or digest_of_closes(closes) != request.digest:
            raise InputError(f"the held closes of {request.day} are no longer those that were shown. {_AGAIN}")
        self._pipeline.release(request.day, [each.id for each in closes])
        self._record(warrant, "done", changes_of_release(closes))
        self._committer.answers.append(Answer(warrant.answer_to, indices=len(closes)))

    # What others have finished

    def note_start(self, tried_edit: bool, refusal: str | None) -> None:
        """Accounts for the edition that this ownership has started with. `refusal` is that of an accepted edit."""
        before, warrant = self._pipeline.replaced, self._docket.editing if tried_edit else None
        changed = changes.of_books(before.document, self._book.document) if before else ()
        if warrant and not refusal:
            self._record(warrant, "done", changed)
            self._committer.answers.append(Answer(warrant.answer_to))
        elif changed:
            self._write(Audit("edit", self._wall_ns(), control.login_and_host(), "a worker's file", changed))
        elif before:
            changed = changes.beside_tables(before, self._book)
            self._write(Audit("edit", self._wall_ns(), THE_SERVICE, "an upgrade, or a linked book's edit", changed))
        if warrant:
            self._docket.editing = None
            if refusal:
                self._refuse(warrant, refusal)
        self.drop_lapsed()

    def note_restated(self, request: Request, restated: Restated) -> None:
        """Call it straight after the restatement has been journalled."""
        changed = changes.of_restated((each.id, each.day, each.body) for each in restated.changes)
        if (warrant := self._take_warrant(request)) is None:
            self._write(Audit("restate", self._wall_ns(), THE_SERVICE, request.reason, changed))
            return
        self._record(warrant, "done", [*asked_in(Statement(request, None), self._book), *changed])
        sent = sum(message["type"] == "restated" for message in restated.entry.messages)
        self._committer.answers.append(Answer(warrant.answer_to, sent, held=max(len(changed) - sent, 0)))

    def note_not_restated(self, request: Request, cause: str) -> bool:
        """Returns False if the request was the service's own, which nobody waits to hear of."""
        if warrant := self._take_warrant(request):
            self._refuse(warrant, cause)
        return warrant is not None

    def _take_warrant(self, request: Request) -> Warrant | None:
        if request not in self._pipeline.requests[:1]:
            return None
        del self._pipeline.requests[0]
        unsigned = Warrant(Statement(request, by=None), verified=False, answer_to=request.id)
        return self._docket.restating.pop(request.id, unsigned)

    # The record

    def _refuse(self, warrant: Warrant, cause: str) -> None:
        cause = cause[: 5 * _MAX_CHARACTERS]
        log.error("%s: a request was refused: %s", self._book.name, cause)
        self._record(warrant, "refused", refusal=cause)
        self._committer.answers.append(Answer(warrant.answer_to[:_MAX_CHARACTERS], error=cause))

    def _record(
        self, warrant: Warrant, outcome: Outcome, changed: Sequence[Change] = (), refusal: str | None = None
    ) -> None:
        statement, request = warrant.statement, warrant.statement.request
        id: str | None = request.request if isinstance(request, Approval) else request.id
        by, reason, id = (text and text[:_MAX_CHARACTERS] for text in (statement.by, statement.reason, id))
        self._write(
            Audit(
                *(statement.action, self._wall_ns(), by, reason, tuple(changed)),
                verified=warrant.verified,
                approved_by=warrant.approved_by,
                outcome=outcome,
                request=id,
                refusal=refusal,
            )
        )
        if outcome != "refused":
            self._log_once_committed("%s by %s: %s", statement.action, by or "an older release", outcome)

    def _write(self, audit: Audit) -> None:
        self._pipeline.record(audit)
        self._committer.once_committed.append(partial(self._count, audit))

    def _count(self, audit: Audit) -> None:
        stats = self._pipeline.stats
        stats.refused_requests += audit.outcome == "refused"
        stats.waiting_requests = len(self._docket.waiting)

    def _log_once_committed(self, text: str, *values: object) -> None:
        self._committer.once_committed.append(partial(log.info, f"%s: {text}", self._book.name, *values))
