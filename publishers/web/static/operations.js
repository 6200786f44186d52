// The server, each book with its worker, the input that was rejected, and what operators have done.

import { auditTable, waitingTable } from "./audit.js";
import { el, facts, panel, query, refill, table } from "./dom.js";
import { feed, followsWallClock, get, outage } from "./feed.js";
import * as format from "./format.js";
import { badge } from "./status.js";

const RELOAD_MS = 1000;
const LONGEST_EVENT = 200;

export class Operations {
  title = "Operations";
  #books = null;
  #audit = {};
  #dueAt = 0;

  constructor() {
    Object.assign(this, { server: el("div"), books: el("div"), rejects: el("div"), waiting: el("div"), audit: el("div") });
    const panels = [panel("Books", this.books), panel("Waiting for approval", this.waiting), panel("Recent rejects", this.rejects), panel("Audit record", this.audit), panel("This server", this.server)];
    this.element = el("div.page", el("h1.unseen", "Operations"), panels);
  }

  update(isCutOff) {
    refill(this.server, serverFacts());
    if (this.#books) {
      refill(this.books, this.#books.length ? bookTable(this.#books, isCutOff) : el("p.empty", "No book has been heard of."), this.#books.map(missingDays));
      refill(this.rejects, rejectTable(this.#books));
    }
    const waiting = waitingTable(this.#audit);
    const unread = Object.keys(feed.server.books).some((book) => !Object.hasOwn(this.#audit, book));
    refill(this.waiting, waiting);
    refill(this.audit, auditTable(this.#audit), unread && el("p.empty", "Reading the journals."));
    this.waiting.parentElement.hidden = !waiting;
    this.audit.parentElement.hidden = !Object.keys(feed.server.books).length;
    if (Date.now() >= this.#dueAt) this.#load();
  }

  async #load() {
    this.#dueAt = Infinity;
    [this.#books, this.#audit] = await Promise.all([get("api/books"), get("board/audit")]).catch(() => [this.#books, this.#audit]);
    this.#dueAt = Date.now() + RELOAD_MS;
    this.update(Boolean(outage()));
  }
}

function serverFacts() {
  const { source, is_recorded, unread, faults } = feed.server;
  const trouble = outage();
  const state = trouble ? { tone: "fault", word: trouble.word } : { tone: is_recorded ? "quiet" : "live", word: is_recorded ? "Recorded" : "Up to date" };
  const links = ["metrics", "readyz", "docs"].map((address) => [el("a", { href: address }, `/${address}`), " "]);
  return [
    facts("figures", [["State", badge(state)], ["Reads", source], ["Unread records", !is_recorded && format.number(unread, 0)], ["Routes", links]]),
    Object.values(faults).map((words) => el("p.notice", words)),
  ];
}

function bookTable(books, isCutOff) {
  const worker = ({ running }) => {
    if (isCutOff || running == null) return { tone: "quiet", word: feed.server.is_recorded ? "Recorded" : "Not known" };
    return running ? { tone: "live", word: "Running" } : { tone: "fault", word: "No worker" };
  };
  const behind = ({ book, clock_ts }) => {
    if (!clock_ts || isCutOff) return "";
    if (!followsWallClock(book)) return el("small", "event clock");
    const seconds = feed.server.now - (feed.server.books[book]?.delay_s ?? 0) - Date.parse(clock_ts) / 1000;
    return seconds < 5 ? "On time" : el("span.beyond", format.span(seconds));
  };
  const cells = (book) => [
    el("a.id", { href: `#/${query({ book: book.book })}` }, book.book),
    badge(worker(book)),
    format.number(book.lag, 0),
    behind(book),
    format.moment(book.clock_ts),
    format.number(book.indices, 0),
    book.edition && el("code", book.edition),
    book.first_date && format.days(book.first_date, book.last_date),
  ];
  return table(["Book", "Worker", "Unread input#", "Behind#", "Its clock#", "Indices#", "Edition", "History"], books.map(cells));
}

const missingDays = ({ book, missing }) =>
  missing.map((days) => {
    const fix = [" Export them with ", el("code", "gearing journal"), ", and start this server with ", el("code", "--fill FILE"), "."];
    return el("p.notice", `${book}: messages of ${format.days(days.from, days.to)} are missing, since Kafka no longer holds them.`, fix);
  });

function rejectTable(books) {
  const rejects = books.flatMap((book) => book.rejects).sort((a, b) => Date.parse(b.sent_at) - Date.parse(a.sent_at));
  if (!rejects.length) return el("p.empty", feed.server.is_recorded ? "Files of messages hold no rejects." : "No input has been rejected lately.");
  const cells = ({ sent_at, book, reason, detail, count, event, topic, partition, offset }) => {
    const text = (typeof event === "string" ? event : JSON.stringify(event ?? "")).slice(0, LONGEST_EVENT);
    const input = el("div.prose", el("code", text), topic && el("small", ` ${topic}/${partition} at ${offset}`));
    return [format.moment(sent_at), book, el("span.status.warning", reason, count > 1 && el("small", ` × ${format.number(count, 0)}`)), el("div.prose", detail), input];
  };
  return table(["Time", "Book", "Reason", "Cause and fix", "Input"], rejects.map(cells));
}
