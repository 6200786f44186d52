// The frame around every page: the address, the user's settings, and the word on whether figures are live.

import { el, fill, refill, setAttribute, setText } from "./dom.js";
import { feed, follow, outage, stoppedBooks } from "./feed.js";
import * as format from "./format.js";
import { OneIndex } from "./one-index.js";
import { Operations } from "./operations.js";
import { Overview } from "./overview.js";

const TICK_MS = 250;
const MOST_BOOKS_NAMED = 5;
const PAGES = new Map([["#/index", OneIndex], ["#/operations", Operations]]);
const [main, banner, connection, clock, faults, zones, themes] = ["page", "outage", "connection", "clock", "faults", "zone", "theme"].map((id) => document.getElementById(id));
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
let page;

function open() {
  const [, path, search] = location.hash.match(/^([^?]*)(.*)$/s);
  const focused = document.activeElement;
  page?.leave?.();
  page = new (PAGES.get(path) ?? Overview)(new URLSearchParams(search));
  fill(main, page.element);
  for (const link of document.querySelectorAll("[data-page]")) {
    setAttribute(link, "aria-current", link.dataset.page === page.title.toLowerCase() && "page");
  }
  if (!focused.isConnected) (document.getElementById(focused.id) ?? main).focus({ preventScroll: true });
  update();
}

function update() {
  const trouble = outage();
  const stopped = trouble ? [] : stoppedBooks();
  document.body.classList.toggle("is-cut-off", Boolean(trouble));
  document.title = `${trouble ? "NOT LIVE · " : ""}${page.title} · Gearing`;
  banner.hidden = !trouble && !stopped.length;
  refill(banner, trouble ? cutOffWords(trouble) : stopped.length > 0 && stoppedWords(stopped));
  const [tone, word] = trouble ? ["fault", trouble.word] : !feed.server ? ["quiet", "Connecting"] : feed.server.is_recorded ? ["quiet", "Recorded"] : ["live", "Connected"];
  connection.className = `status ${tone}`;
  setText(connection, word);
  setText(clock, format.time(Date.now()));
  if (!feed.server) return;
  const lost = Object.values(feed.server.missing).flat().filter(([first]) => first);
  const count = stopped.length + Object.keys(feed.server.faults).length + lost.length;
  faults.hidden = !count;
  setText(faults, String(count));
  page.update(Boolean(trouble));
}

function cutOffWords({ word, why, since }) {
  const figures = since ? `The figures are from ${format.moment(since)} or earlier.` : "The figures may be old.";
  return [el("strong", `${word}.`), ` ${why} ${figures} The board recovers by itself.`];
}

function stoppedWords(books) {
  const more = books.length > MOST_BOOKS_NAMED ? ` and ${books.length - MOST_BOOKS_NAMED} more` : "";
  return [el("strong", "Not live."), ` No worker is running ${books.slice(0, MOST_BOOKS_NAMED).join(", ")}${more}. Those figures are greyed until one does.`];
}

/** Ties a list to a setting that the browser keeps. Some browsers are set to keep nothing. */
function remember(list, fallback, apply) {
  const attempt = (action) => {
    try {
      return action();
    } catch {
      return null;
    }
  };
  list.value = attempt(() => localStorage.getItem(list.id)) ?? fallback;
  list.value ||= fallback;
  list.onchange = () => {
    attempt(() => localStorage.setItem(list.id, list.value));
    apply();
    open();
  };
  apply();
}

function applyTheme() {
  document.documentElement.dataset.theme = themes.value === "auto" ? (prefersDark.matches ? "dark" : "light") : themes.value;
}

const ownZone = Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC";
fill(zones, [...new Set([ownZone, "UTC", ...Intl.supportedValuesOf("timeZone")])].map((name) => el("option", { value: name }, name.replaceAll("_", " "))));
remember(zones, ownZone, () => format.setZone(zones.value));
remember(themes, "auto", applyTheme);
prefersDark.addEventListener("change", themes.onchange);
addEventListener("hashchange", open);
addEventListener("resize", update);
document.addEventListener("visibilitychange", update);
document.addEventListener("keydown", (event) => {
  if (!event.ctrlKey && !event.metaKey && !event.altKey && page.press?.(event.key)) event.preventDefault();
});
open();
setInterval(update, TICK_MS);
follow(update);
