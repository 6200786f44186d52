// Where an index stands, in words. Each tone has a shape of its own as well as a colour.

import { el } from "./dom.js";
import { bookOf, feed, followsWallClock, timeOf } from "./feed.js";
import * as format from "./format.js";

const RANKS = { fault: 0, planned: 1, warning: 2, live: 3, quiet: 3 };
const NEAR_SHARE = 0.8;
const DAY_S = 86_400;
export const ROUTINE = 3;

const seconds = (ts) => Date.parse(ts) / 1000;
const isFinal = (row) => row.status === "official" || row.status === "last_price";
const say = (tone, word, detail = "", isOld = false) => ({ tone, word, detail, isOld });

/** Returns a tone, a word, a detail, and whether the level shown is not the present one. */
export function statusOf(row) {
  const now = timeOf(row.book);
  if (row.phase === "ended") {
    if (row.status !== "terminated") return say("quiet", "Retired", "", true);
    return say(now - seconds(row.level_ts) < DAY_S ? "fault" : "quiet", "Ended", "at 0");
  }
  if (bookOf(row.book).running === false) return say("fault", "No worker", "", true);
  if (row.of && bookOf(row.of[0]).running === false) return say("fault", "No worker", "for index", true);
  if (row.phase === "halted") return say("fault", row.halt?.suspended ? "Suspended" : "Halted", "", true);
  if (followsWallClock(row.book) && row.overdue_at < now) {
    return say("fault", "Overdue", format.span(now - row.overdue_at + 60), true);
  }
  return byPhase(row, now);
}

function byPhase(row, now) {
  const left = (name) => (row.reset && seconds(row.reset[name]) - now) ?? -1;
  if (row.phase === "waiting") return say("quiet", "Not started");
  if (row.phase === "blackout") return say("planned", "Blackout", row.reset ? format.countdown(left("resumes_at")) : "", true);
  if (row.phase === "triggered") return say("planned", "Triggered", left("blackout_at") > 0 ? format.countdown(left("blackout_at")) : "");
  if (row.held_closes?.some(({ date }) => date === row.date)) return say("warning", "Close held");
  if (row.phase === "closed" && isFinal(row)) return row.status === "official" ? say("quiet", "Closed") : say("warning", "Closed", "last price");
  if (row.phase === "closed" || seconds(row.level_ts) >= seconds(row.closes_at)) {
    return say("quiet", "Close due", format.time(row.settles_at).slice(0, 5));
  }
  if (row.phase === "break") {
    const [, end] = row.breaks?.find(([, ts]) => seconds(ts) > now) ?? [];
    return say("quiet", "Break", end ? `to ${format.time(end).slice(0, 5)}` : "");
  }
  if (row.status === "stale") return say("warning", "Stale", "prices");
  if (!row.status || isFinal(row)) return say("quiet", "Open", "", true);
  return feed.server.is_recorded ? say("quiet", "Recorded") : say("live", "Live", row.status === "reset" ? "just reset" : "");
}

/** While the board is cut off, nobody knows where an index stands, so no row may say "Live" or count down. */
export const shownStatus = (status, isCutOff) => (isCutOff ? say("quiet", "Not live", "", true) : status);

/** Returns how much of the way to its trigger an index has come, from 0 to 1. */
export function triggerShare(row) {
  if (row.trigger_distance == null || !row.trigger) return null;
  const adverse = row.leverage < 0 ? 1 : -1;
  const move = (1 + (adverse * row.trigger) / 100) / (1 + row.trigger_distance / 100) - 1;
  return Math.min(Math.max((100 * adverse * move) / row.trigger, 0), 1);
}

export const hasPassedTrigger = (row) => row.trigger_distance * row.leverage > 0;
export const triggerWords = (row) => (hasPassedTrigger(row) ? "Passed" : format.percent(row.trigger_distance, 1));

/** Returns what else a desk should know of a row, each in short and in full. */
export function remarksOf(row) {
  const remarks = [];
  if (row.halt) {
    const missing = row.halt.all_missing ?? [row.halt.missing];
    const short = missing[0] ? `Needs ${missing.join(", ")}` : row.halt.reason.replace(/^suspended: /, "");
    remarks.push({ short, full: `${format.capital(row.halt.reason.slice(0, 1))}${row.halt.reason.slice(1)}. ${row.halt.cure}.` });
  }
  for (const { date, level } of row.held_closes ?? []) {
    const value = level == null ? "none" : format.number(level, row.decimals);
    remarks.push({ short: `Held: ${value}`, full: `The close of ${format.day(date)} waits for an operator. Its provisional value is ${value}.` });
  }
  for (const { symbol, reason } of row.doubts ?? []) {
    const words = feed.server.doubt_words[reason] ?? reason;
    remarks.push({ short: `Doubt: ${symbol} ${reason.replaceAll("_", " ")}`, full: `In doubt: ${symbol} ${words}.` });
  }
  if (row.is_beyond_limit && row.disparity != null) {
    remarks.push({ short: "Wide disparity", full: "The market price is further from the value than its limit." });
  }
  if (row.phase === "live" && triggerShare(row) >= NEAR_SHARE) {
    remarks.push({ short: "Near trigger", full: "The underlying has come most of the way to the trigger." });
  }
  return remarks;
}

/** Returns a rank below ROUTINE for a row that needs attention. */
export const rankOf = (row) => Math.min(RANKS[statusOf(row).tone], remarksOf(row).length ? RANKS.warning : ROUTINE);

export const badge = ({ tone, word, detail }) => el(`span.status.${tone}`, word, detail && el("small", ` ${detail}`));
