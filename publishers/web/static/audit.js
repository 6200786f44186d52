// What waits for an operator, and what has been done to each book. The board only shows these.

import { el, indexAddress, table } from "./dom.js";
import * as format from "./format.js";

const MOST_ROWS = 200;

const value = (each) => (each == null ? "none" : typeof each === "string" ? each : JSON.stringify(each));
const newestFirst = (a, b) => b.date.localeCompare(a.date) || (b.at ?? "").localeCompare(a.at ?? "");
const ofBooks = (audit, list) => Object.entries(audit).flatMap(([book, each]) => (each[list] ?? []).map((record) => ({ ...record, book })));
const more = (rows) => rows.length > MOST_ROWS && el("p.empty", `And ${format.number(rows.length - MOST_ROWS, 0)} more.`);

function changes(record) {
  const line = (change) => el("div", el("code", change.what), " ", el("s", value(change.old)), ` → ${value(change.new)}`);
  return el("div.revision", record.changes.map(line), record.more_changes > 0 && el("small", `and ${format.number(record.more_changes, 0)} more`));
}

/** Returns null if nothing waits. */
export function waitingTable(audit) {
  const waiting = ofBooks(audit, "waiting");
  const cells = (each) => {
    const start = [each.book, el("span.status.warning", format.capital(each.action)), el("code", each.id)];
    if (each.action !== "release") return [...start, each.by, el("div.prose", each.reason), changes(each), format.moment(each.expires)];
    const close = [el("a", { href: indexAddress(each, { date: each.date }) }, each.index), ` ${format.day(each.date)}: ${format.price(each.level) || "no close"}`];
    return [...start, "", `Held for: ${each.held_for.join(", ").replaceAll("_", " ")}`, close, ""];
  };
  return waiting.length ? [table(["Book", "Action", "Id", "Asked by", "Reason", "What", "Expires"], waiting.slice(0, MOST_ROWS).map(cells)), more(waiting)] : null;
}

export function auditTable(audit) {
  const records = ofBooks(audit, "records").reverse().sort(newestFirst);
  const cells = (each) => [
    each.at ? format.moment(each.at) : format.day(each.date),
    each.book,
    [format.capital(each.action), each.outcome !== "done" && el(each.refusal ? "span.tag.beyond" : "span.tag", each.outcome)],
    [each.by ?? el("small", "not recorded"), each.by && each.by !== "service" && !each.verified && el("span.tag", "not verified")],
    each.approved_by,
    el("div.prose", each.reason, each.refusal && el("div", el("small", each.refusal))),
    changes(each),
  ];
  const since = Object.values(audit).map((each) => each.since).filter(Boolean).sort().at(-1);
  return [
    Object.entries(audit).map(([book, { fault }]) => fault && el("p.notice", `${book}: ${fault}`)),
    records.length > 0 && table(["Time", "Book", "Action", "By", "Approved by", "Reason", "Changes"], records.slice(0, MOST_ROWS).map(cells)),
    more(records),
    since && el("p.empty", `${records.length ? "This is the record" : "Nothing has been done"} since ${format.day(since)}. `, el("code", "gearing audit"), " has all of it."),
  ];
}
