"""A book's live pipeline without Kafka: what it would commit is kept in lists."""

import asyncio

import orjson

from engine.restatement.corrections import Request
from engine.storage import journal
from feeds.records import NO_TIMESTAMP, Record
from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from gearing.live import control, state
from gearing.live.corrections.corrector import reason_for
from gearing.live.corrections.rewriting import rewrite
from gearing.live.run.pipeline import REJECT_REASONS, Pipeline
from gearing.live.settings import Settings
from publishers.metrics.stats import BookStats

SETTINGS = Settings(Connection("unused:1"), Topics("unused"), wall_clock=False)
WALL_NS = 4_000_000_000 * 10**9


def record(event):
    return Record("unused.ticks", 0, 0, NO_TIMESTAMP, None, orjson.dumps(event))


class Offline:
    def __init__(self, book, saved=None):
        self.book, self.published, self.journal, self.rejects = book, [], [], []
        self.replays = 0
        self.restart(saved)

    def restart(self, saved, book=None, partitions=("partition",)):
        self.book = book or self.book
        start = state.decode(saved) if saved else state.JournalIndex(0)
        self.pipeline = Pipeline(self.book, SETTINGS, BookStats(self.book, False, REJECT_REASONS), start)
        self.pipeline.sequencer.set_partitions(partitions)

    def send(self, events, correct=True):
        """Returns the last state committed. Without `correct`, late input waits for as long as the engine lets it."""
        if events:
            self.pipeline.take("partition", [record(event) for event in events], WALL_NS)
        while True:
            self.pipeline.advance(WALL_NS)
            if self.pipeline.awaits_replay or (correct and not self.pipeline.is_behind):
                self.take_in_late_input()
            saved = self.commit()
            if not self.pipeline.is_behind:
                return saved

    def take_in_late_input(self):
        late = self.pipeline.engine.late_input(can_wait=not self.pipeline.awaits_replay)
        if late and self.book.self_correct:
            self.replays += 1
            self._carry_out(Request("late", reason_for(self.book, late), is_automatic=True))

    def _carry_out(self, request):
        rewritten, start = asyncio.run(rewrite(request, self, self.pipeline.history()))
        self.pipeline.go_on_from(request, rewritten, start)
        return rewritten.entry.messages

    @property
    def messages(self):
        return [orjson.loads(line) for line in self.published]

    def commit(self):
        output, saved = self.pipeline.hand_over({})
        self.published += map(orjson.dumps, output.messages)
        self.journal += map(journal.encode, output.entries)
        self.rejects += output.rejects
        return state.encode(saved)

    async def entries(self, index, start):
        for entry in self.journal[start.entry : index.entries]:
            yield journal.decode(entry)

    def restate(self, request):
        messages = self._carry_out(control.decode(control.encode(request)))
        self.restart(self.commit())
        return messages

    def replayed_journal(self):
        player = journal.Player()
        played = (messages for entry in self.journal for messages in player.play(journal.decode(entry)))
        return [orjson.dumps(message) for messages in played for message in messages]
