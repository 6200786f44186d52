// Notices as sentences. The server words them, as it does for the log and the terminal.

import { el, indexAddress } from "./dom.js";
import * as format from "./format.js";

const TONES = {
  trigger: "planned",
  blackout: "planned",
  reset: "live",
  halted: "fault",
  terminated: "fault",
  redemption: "fault",
  restated: "warning",
  restored: "warning",
  provisional_close: "warning",
  disparity: "warning",
  trigger_ignored: "warning",
};

/** `when` writes a time. With `withIndex`, each notice leads to its index's day. */
export function noticeList(notices, when, withIndex) {
  const item = (notice) => {
    const tag = notice.holds ? notice.is_sent_again && notice.type !== "restated" && "sent again" : withdrawn(notice);
    return el(
      notice.holds ? "li" : "li.withdrawn",
      el("time", when(notice.ts)),
      withIndex && el("a.id", { href: indexAddress(notice, { date: notice.date }) }, notice.index),
      el(`span.status.${(notice.holds && TONES[notice.type]) || "quiet"}`, format.capital(notice.type)),
      el("span.words", el("span", notice.words), tag && el("span.tag", tag)),
    );
  };
  return el(withIndex ? "ol.notices.of-all" : "ol.notices", notices.map(item));
}

const withdrawn = ({ type }) => (["close", "restated", "provisional_close"].includes(type) ? "replaced" : "withdrawn");
