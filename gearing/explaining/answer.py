"""Puts an explanation together from a finished search."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from engine.core import Engine
from engine.definitions.instants import rfc3339
from engine.messages.types import Message
from engine.storage import snapshot
from engine.storage.journal import Restatement
from engine.view import EngineView
from gearing.explaining.corrected_day import corrected_day
from gearing.explaining.day_replay import DayReplay
from gearing.explaining.explanation import Explanation, Restated
from gearing.explaining.figures import Working
from gearing.explaining.no_level import silence
from gearing.explaining.note import fair_value
from gearing.explaining.provenance import Provenance
from gearing.explaining.question import local, ns_of
from gearing.explaining.search import FoundRestatement, Search, family
from gearing.explaining.working import working
from gearing.explaining.worksheet import number

MAX_REJECTIONS_LISTED = 10

_STATUS_WORDS = {
    "stale": "its prices had no tick yet today, or none within `stale_after`",
    "triggered": "a reset was under way",
    "reset": "the new reference level, from the ticks of the blackout",
    "last_price": "not every price was an official close",
}


def answer(search: Search, remarks: Iterable[str] = ()) -> Explanation:
    question, book = search.question, search.question.book
    message, workings, remarks = None, [], list(remarks)
    if found := search.found():
        message, replay = found
        engine = replay.engine_at(message)
        workings = _workings(search, engine, message, replay) or _from_end_of_day(search, message)
        if not workings:
            remarks.append("the engine no longer held that day's terms when it published this, so they are not shown.")
        remarks += _replays(replay, message)
        remarks += _rejections(engine, replay, message)
        if engine.book.document != book.document:
            remarks.append("the journal recorded another version of the book, and that one was used.")

    why = silence(search, message)
    days = {question.day.isoformat(), message and message["date"]}
    return Explanation(
        book=book.name,
        index=question.index,
        at=rfc3339(question.at_ns),
        timezone=str(book.schedule.zone),
        summary=_summary(search, message, why),
        silence=why[0] if why else None,
        message=message,
        workings=workings,
        restated=[_restated(search, each) for each in search.restated if each.message["date"] in days],
        remarks=remarks,
    )


def _workings(search: Search, engine: Engine, message: Message, replay: DayReplay | None) -> list[Working]:
    """Works the message's index and those beneath it. It gives nothing if the engine no longer holds that day."""
    ids, ts_ns = family(engine.book, message["index"]), ns_of(message["ts"])
    view = EngineView(engine)
    for day in view.days():
        record = day.record
        held = record.openings.keys() if message["type"] == "level" else record.openings.keys() & record.closings.keys()
        if record.date.isoformat() == message["date"] and all(id in held for id in ids):
            if message["type"] != "level" and max(record.closings[ids[0]].level, 0) != message["unrounded"]:
                break  # This engine has another revision of the close.
            # What `gearing restate` corrected did not happen as the day's notices say.
            of_day = (each for each in search.notices if replay and each["date"] == message["date"])
            notices = [each for each in of_day if ns_of(each["ts"]) <= ts_ns and not _follows(each, message)]
            inputs = Provenance(view, message, day, notices, replay.late_stamps if replay else {})
            own, *beneath = (working(inputs, engine.book.indices[id]) for id in ids)
            note = engine.book.notes.get(own.index)
            fair = fair_value(inputs, note, ts_ns) if note else None
            return [own, *([fair] if fair else []), *beneath]
    return []


def _from_end_of_day(search: Search, message: Message) -> list[Working]:
    """Works a close that was sent or restated days later, when the engine no longer held its day."""
    states = search.ends_of_day if message["type"] != "level" else ()
    return next(filter(None, (_workings(search, snapshot.restore(state), message, None) for state in states)), [])


def _follows(notice: Message, message: Message) -> bool:
    """Returns whether a notice is a restatement of the message, which may carry the very same time."""
    is_own = notice["type"] == "restated" and notice["index"] == message["index"]
    return bool(is_own and notice["seq"] >= message["seq"])


def _summary(search: Search, message: Message | None, why: tuple[str, str] | None) -> str:
    question, schedule = search.question, search.question.book.schedule
    asked = f"for the close of {question.day}" if question.wants_close else f"at {local(schedule, question.at_ns)}"
    start = ""
    if why:
        start = f"Nothing {'is recorded' if why[0] == 'not_recorded' else 'was published'} {asked}. {why[1]} "
    if message is None:
        return start.rstrip()
    what = "level" if message["type"] == "level" else f"close of {message['date']}"
    if message["type"] == "provisional_close":
        what = f"PROVISIONAL {what} (held for {', '.join(message['held_for'])}, and not released)"
    status = message["status"] + (f": {words}" if (words := _STATUS_WORDS.get(message["status"])) else "")
    published = f"published at {local(schedule, message['ts'])} (seq {message['seq']}, status {status})"
    start += "The last before it is" if why else "This is"
    return f"{start} the {what}, {_level(search, message['level'])}, {published}."


def _restated(search: Search, found: FoundRestatement) -> Restated:
    message = found.message
    is_close = message.get("scope", "close") == "close"
    what = f"the close of {message['date']}" if is_close else f"the latest level of {message['date']}"
    when = local(search.question.book.schedule, message["ts"])
    old, new = (_level(search, message.get(key)) for key in ("old_level", "level"))
    revision = f"revision {message['revision']}: " if "revision" in message else ""
    if message["type"] == "provisional_close":
        summary = f"PROVISIONAL at {when}: a correction of {what} to {new} was held for release."
    else:
        summary = f"RESTATED at {when}: {what}, from {old} to {new} ({revision}{message['reason']})."
    if message.get("unrounded") is None:
        return Restated(message, summary, [])
    workings = _corrected_close(search, found) if is_close else _corrected_minute(search, found)
    missing = "" if workings else " The input does not hold the corrected day, so that is not worked through."
    return Restated(message, summary + missing, workings)


def _corrected_close(search: Search, found: FoundRestatement) -> list[Working]:
    message, origin, _ = found
    if isinstance(origin, DayReplay):
        workings = _workings(search, origin.engine_at(message), message, origin)
    else:
        workings = _workings(search, snapshot.restore(origin.state), message, None)
    return workings or _from_end_of_day(search, message)


def _corrected_minute(search: Search, found: FoundRestatement) -> list[Working]:
    """Explains the last level of the day as it should have been, if that is the level that was restated."""
    if not found.journal:
        return []
    corrected = Search(replace(search.question, at_ns=ns_of(found.message["ts"]), wants_close=False))
    for entry in corrected_day(found.journal):
        corrected.take(entry)
    last = corrected.found()
    if not last or last[0]["unrounded"] != found.message["unrounded"]:
        return []
    level, replay = last
    return _workings(corrected, replay.engine_at(level), level, replay)


def _level(search: Search, level: float | None) -> str:
    if level is None:
        return "none"
    padded = f"{level:.{search.question.book.indices[search.question.index].decimals}f}"
    return padded if float(padded) == level else number(level)  # the recorded book may have had more decimals


def _replays(replay: DayReplay, message: Message) -> Iterator[str]:
    """Names the day's earlier replays, which may bear on the level even if they restated nothing."""
    restatements = [entry for entry in replay.entries if isinstance(entry, Restatement)]
    times = ((snapshot.clock_ns_of(entry.state), entry) for entry in restatements)
    earlier = [(ts_ns, entry) for ts_ns, entry in times if ts_ns <= ns_of(message["ts"])]
    if (more := len(earlier) - MAX_REJECTIONS_LISTED) > 0:
        yield f"history was played again {more:,} earlier times on that trading day, and then:"
    for ts_ns, entry in earlier[-MAX_REJECTIONS_LISTED:]:
        yield f"history was played again at {rfc3339(ts_ns)}, before this level: {entry.request.get('reason')}."


def _rejections(engine: Engine, replay: DayReplay, message: Message) -> Iterator[str]:
    """Names that trading day's rejected events that would have counted for the index."""
    book = engine.book
    symbols = {symbol for id in family(book, message["index"]) for symbol, _ in book.indices[id].inputs()}
    rejections = [each for each in replay.rejections if each.event["symbol"] in symbols]
    if message["type"] == "level":
        rejections = [each for each in rejections if ns_of(each.event["ts"]) <= ns_of(message["ts"])]
    if (more := len(rejections) - MAX_REJECTIONS_LISTED) > 0:
        yield f"rejected {more:,} earlier events of that trading day, and these:"
    for rejection in rejections[-MAX_REJECTIONS_LISTED:]:
        event = rejection.event
        when = local(book.schedule, event["ts"])
        yield f"rejected {event['symbol']} {number(event['price'] or 0)} at {when}: {rejection.detail}"
