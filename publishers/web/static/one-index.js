// One index: where it stands, and under that either one of its days or all of its closes.

import { drawCloses, drawDay, release } from "./charts.js";
import { csvLink, el, facts, fill, indexAddress, panel, refill, setAttribute, table } from "./dom.js";
import { feed, get, keyOf } from "./feed.js";
import * as format from "./format.js";
import { noticeList } from "./notices.js";
import { badge, remarksOf, shownStatus, statusOf, triggerWords } from "./status.js";
import { termsOf } from "./terms.js";

const RELOAD_MS = 700;
const CLOSES_AT_A_TIME = 100;

export class OneIndex {
  #loaded = null;
  #dueAt = 0;

  constructor(parameters) {
    const place = { book: parameters.get("book") ?? "", index: parameters.get("index") ?? "" };
    const isCloses = parameters.get("view") === "closes";
    this.place = place;
    this.title = place.index;
    this.view = isCloses ? new Closes(place) : new Day(place, parameters.get("date"));
    this.head = el("section.panel.standing");
    this.problem = el("p.notice", { hidden: true });
    const tab = (words, more, isCurrent) => el("a", { href: indexAddress(place, more), "aria-current": isCurrent && "page" }, words);
    const tabs = el("nav.segments", { "aria-label": "Views" }, tab("Day", {}, !isCloses), tab("Closes", { view: "closes" }, isCloses));
    this.rest = el("div.stack", el("div.tools", tabs, this.view.tools), this.view.element);
    this.element = el("div.page", this.head, this.problem, this.rest);
  }

  update(isCutOff) {
    const row = feed.rows.get(keyOf(this.place.book, this.place.index));
    this.head.hidden = this.rest.hidden = !row;
    if (row) {
      const status = shownStatus(statusOf(row), isCutOff);
      this.element.classList.toggle("is-old", status.isOld);
      refill(this.head, standing(row, status));
    }
    const version = `${feed.server.source}/${row && this.view.versionOf(row)}`;
    if (!isCutOff && this.#loaded !== version && Date.now() >= this.#dueAt) this.#load(version, row);
  }

  async #load(version, row) {
    this.#dueAt = Infinity;
    try {
      await this.view.load(row);
      this.#loaded = version;
      this.problem.hidden = true;
    } catch (error) {
      if (error.status < 500) this.#loaded = version;
      fill(this.problem, error.status ? error.message : "This view could not be loaded, and may be old. Trying again.").hidden = false;
    }
    this.#dueAt = Date.now() + RELOAD_MS;
  }

  press(key) {
    const isTyping = document.activeElement.closest("input, select, .sideways");
    return !isTyping && (key === "Escape" ? ((location.hash = "#/"), true) : this.view.press?.(key));
  }

  leave() {
    release(this.view.chart);
  }
}

function standing(row, status) {
  const level = (value) => format.number(value, row.decimals);
  const tags = [row.is_note ? "Note" : "Index", format.leverage(row.leverage), row.book, row.isin];
  const market = { live: "trading", break: "on a break", closed: "shut" }[row.underlying_phase];
  const isResetting = row.reset && status.tone === "planned";
  return [
    el("div.identity", el("h1", row.index), row.name && el("p", row.name), el("div", tags.map((tag) => tag && el("span.tag", tag)))),
    el(
      "div.quote",
      el("div", el("strong", level(row.level) || "No level"), format.change(row.change)),
      el("div", badge(status), row.level_ts && el("time", `as of ${format.moment(row.level_ts)}`)),
    ),
    facts("figures", [
      ["Underlying", row.underlying != null && [format.price(row.underlying), market && el("small", ` ${market}`)]],
      ["To trigger", triggerWords(row)],
      ["Levels resume", isResetting && el("span.status.planned", format.time(row.reset.resumes_at))],
      ["Fair value", level(row.fair_value)],
      ["Disparity", row.disparity != null && [format.percent(row.disparity), row.fair_disparity != null && el("small", ` ${format.percent(row.fair_disparity)} to fair`)]],
      ["Exposure", format.amount(row.exposure)],
      ["Rebalance", format.trade(row.rebalance)],
      ["To provider", row.gap_bp != null && `${format.number(row.gap_bp, 1)} bp`],
    ]),
    remarksOf(row).map(({ full }) => el("p.remark.status.warning", full)),
  ];
}

class Day {
  constructor(place, date) {
    Object.assign(this, { place, date, chart: el("div.chart", { role: "img" }), summary: el("div"), notes: el("div"), notices: el("div"), terms: el("div") });
    const onchange = () => {
      if (this.picker.value && this.picker.validity.valid) location.hash = indexAddress(place, { date: this.picker.value });
    };
    this.picker = el("input", { type: "date", id: "day", "aria-label": "Trading day", onchange });
    this.before = el("a.button", { id: "before", "aria-label": "The day before" }, "‹");
    this.after = el("a.button", { id: "after", "aria-label": "The day after" }, "›");
    this.downloads = el("div.downloads");
    const newest = date && el("a.button", { href: indexAddress(place) }, "Latest");
    this.tools = [el("div.days", this.before, this.picker, this.after, newest), this.downloads];
    const left = el("div.stack", el("section.panel", this.summary, this.notes, this.chart), panel("Notices", this.notices));
    this.element = el("div.beside", left, panel("Terms", this.terms));
  }

  versionOf(row) {
    return this.date && this.date < row.date ? feed.newsVersion : `${feed.newsVersion}/${row.seq}`;
  }

  async load() {
    const day = await get("board/day", { ...this.place, date: this.date, timezone: format.zone });
    const address = (date) => date && indexAddress(this.place, { date });
    setAttribute(this.before, "href", address(day.days.findLast((date) => date < day.date)));
    setAttribute(this.after, "href", address(day.days.find((date) => date > day.date)));
    Object.assign(this.picker, { min: day.days[0] ?? "", max: day.days.at(-1) ?? "" }, this.shownDate !== day.date && { value: day.date });
    this.shownDate = day.date;
    const chosen = { ...this.place, date: day.date, timezone: format.zone };
    refill(this.downloads, csvLink("Levels", "levels", chosen), csvLink("Notices", "notices", chosen));
    refill(this.summary, summaryOf(day));
    const isRestated = day.notices.some(({ type, ts }) => type === "restated" && ts === day.close?.ts);
    const caution = isRestated && el("p.notice", "The close has been restated. These are the terms that the day's levels used.");
    refill(this.terms, caution, termsOf(day.terms, this.place.book));
    const notices = day.notices.filter(({ type }) => type !== "open").reverse();
    const when = (ts) => (format.local(ts).startsWith(day.date) ? format.time(ts) : format.moment(ts));
    refill(this.notices, notices.length ? noticeList(notices, when, false) : el("p.empty", "None on this day."));
    const hasLevels = day.levels.ts.length > 0;
    const why = day.has_expired ? "This day's minute levels are no longer kept." : day.days.includes(day.date) ? "This day has no minute levels." : "Nothing was published on this day.";
    refill(this.notes, day.is_missing && el("p.notice", "Some of this day's messages are missing. Operations says how to fill them in."), !hasLevels && el("p.empty", why));
    this.chart.hidden = !hasLevels;
    setAttribute(this.chart, "aria-label", `The levels of ${format.day(day.date)}. The notices below list what is marked on them.`);
    if (hasLevels) await drawDay(this.chart, day);
  }

  press(key) {
    const link = { ArrowLeft: this.before, ArrowRight: this.after }[key];
    return link?.href && (link.click(), true);
  }
}

function summaryOf({ date, terms, close, high, low, is_missing }) {
  const level = (value) => format.number(value, terms?.decimals ?? 2);
  const restated = close?.revision > 0 && el("span.tag", `revision ${close.revision}`);
  const figures = facts("inline", [
    ["Previous", level(close ? close.previous_close : terms?.previous_close)],
    ["High", !is_missing && level(close ? close.high : high)],
    ["Low", !is_missing && level(close ? close.low : low)],
    ["Close", close && [level(close.level), " ", format.change(close.change), restated]],
  ]);
  return el("div.summary", el("h2", format.day(date)), figures);
}

class Closes {
  #count = CLOSES_AT_A_TIME;

  constructor(place) {
    Object.assign(this, { place, chart: el("div.chart.low", { role: "img", "aria-label": "The closes, which the table below lists." }), list: el("div") });
    this.tools = el("div.downloads", csvLink("Closes", "closes", place));
    this.more = el("button.button.more", { hidden: true, onclick: () => ((this.#count += 5 * CLOSES_AT_A_TIME), this.#show()) }, "Show earlier closes");
    this.element = el("section.panel", this.chart, this.list, this.more);
  }

  versionOf() {
    return feed.newsVersion;
  }

  async load(row) {
    const [closes, restatements] = await Promise.all([get("api/closes", this.place), get("api/notices", { ...this.place, type: "restated" })]);
    this.decimals = row?.decimals ?? 2;
    this.days = new Map(closes.map((close) => [close.date, { close, restatements: [] }]));
    for (const each of restatements) {
      if (!this.days.has(each.date) && each.scope === "close") this.days.set(each.date, { restatements: [] });
      this.days.get(each.date)?.restatements.push(each);
    }
    this.#show();
    this.chart.hidden = closes.length < 2;
    if (closes.length > 1) await drawCloses(this.chart, closes, this.decimals);
  }

  #show() {
    const level = (value) => format.number(value, this.decimals);
    const revision = (each) => {
      const what = each.scope === "close" ? [el("s", level(each.old_level) || "none"), ` → ${level(each.level) || "none"}`] : "during the day";
      return el("div.revision", el("span.tag", `r${each.revision ?? 1}`), " ", what, el("small", ` ${format.moment(each.ts)}: ${each.reason}`));
    };
    const cells = (date) => {
      const { close = {}, restatements } = this.days.get(date);
      const status = [format.capital(close.status ?? "withdrawn"), close.doubts && el("span.tag", "in doubt")];
      const link = el("a", { href: indexAddress(this.place, { date }) }, format.day(date));
      return [link, level(close.level), format.change(close.change), level(close.high), level(close.low), format.price(close.underlying), status, restatements.map(revision)];
    };
    const dates = [...this.days.keys()].sort().reverse();
    const headings = ["Day", "Close#", "Change#", "High#", "Low#", "Underlying#", "Status", "Revisions"];
    refill(this.list, dates.length ? table(headings, dates.slice(0, this.#count).map(cells)) : el("p.empty", "No close has been published yet."));
    this.more.hidden = dates.length <= this.#count;
  }
}
