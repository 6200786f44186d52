"""The part of a book's committed state that holds operators' requests between their arrival and their end."""

from msgspec import Struct

from gearing.live.control import EditRequest, Statement


class Warrant(Struct, frozen=True):
    """On whose word a request is carried out."""

    statement: Statement
    verified: bool
    answer_to: str
    """The id of the request whose sender waits to hear: this one, or its approval."""
    approved_by: str | None = None


class Waiting(Struct, frozen=True):
    """A request that waits for a second operator. Its signature has been verified."""

    statement: Statement
    at_ns: int


class Docket(Struct):
    """The mappings are by the request's id."""

    waiting: dict[str, Waiting] = {}
    restating: dict[str, Warrant] = {}
    """For the requests in `BookState.requests`. Their statements leave the corrections out, which those hold."""
    editing: Warrant | None = None
    """An edit that has been accepted. The ownership ends, and the next one starts with the new edition."""
    seen: dict[str, int] = {}
    """The signed requests that have been heard, each with its expiry, so that none counts twice."""

    @property
    def edit(self) -> EditRequest | None:
        request = self.editing.statement.request if self.editing else None
        return request if isinstance(request, EditRequest) else None

    def editions_asked_for(self) -> set[str]:
        requests = (self.edit, *(each.statement.request for each in self.waiting.values()))
        return {each.edition for each in requests if isinstance(each, EditRequest)}
