// Every index and note. Only the rows in sight are in the page, so ten thousand cost no more than thirty.

import { COLUMNS } from "./columns.js";
import { csvLink, el, fill, indexAddress, query, refill, setAttribute, setText } from "./dom.js";
import { bookOf, feed, get, timeOf } from "./feed.js";
import * as format from "./format.js";
import { noticeList } from "./notices.js";
import { ROUTINE, rankOf, shownStatus, statusOf } from "./status.js";

const KINDS = {
  all: ["All", () => true],
  attention: ["Needs attention", (row) => row.rank < ROUTINE],
  indices: ["Indices", (row) => !row.is_note],
  notes: ["Notes", (row) => row.is_note],
};
const SPARE_ROWS = 6;
const TRENDS_EVERY_MS = 700;
const MOST_TRENDS = 60;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const trends = new Map();
let places = new Map();
let lastScroll = { address: "", top: 0 };

export class Overview {
  title = "Overview";
  #shown = [];
  #drawn = new Map();
  #ordered = {};
  #rowHeight = 0;
  #isCutOff = false;
  #trendsDueAt = 0;
  #newsVersion = null;

  constructor(parameters) {
    this.choice = Object.fromEntries(["q", "show", "book", "sort"].map((name) => [name, parameters.get(name) ?? ""]));
    this.search = el("input", { type: "search", placeholder: "Search id, name or ISIN", "aria-label": "Search", "aria-keyshortcuts": "/", value: this.choice.q });
    this.search.oninput = () => this.#choose({ q: this.search.value });
    this.books = el("select", { "aria-label": "Book", onchange: () => this.#choose({ book: this.books.value }) });
    this.kinds = Object.entries(KINDS).map(([name, [words]]) =>
      el("button", { "data-kind": name, onclick: () => this.#choose({ show: name === "all" ? "" : name }) }, words, el("span.count")),
    );
    this.headings = COLUMNS.map((column) => this.#heading(column));
    this.body = el("div.rows", { role: "rowgroup" });
    this.empty = el("p.empty");
    this.table = el("div.overview", { role: "table", "aria-label": "Indices and notes" }, el("div.row.head", { role: "row" }, this.headings), this.body);
    this.scroller = el("div.scroller.panel", { onscroll: () => this.#draw() }, this.table, this.empty);
    this.notices = el("section.panel.newest", { hidden: true });
    const download = csvLink("CSV", "latest", { timezone: format.zone });
    const tools = el("div.tools", el("div.segments", { role: "group", "aria-label": "Show" }, this.kinds), this.books, this.search, download);
    this.element = el("div.page.full", el("h1.unseen", "Overview"), tools, this.scroller, this.notices);
  }

  #heading({ name, heading, about, sortBy, isFigure }) {
    const onclick = () => this.#choose({ sort: { [name]: `-${name}`, [`-${name}`]: "" }[this.choice.sort] ?? name });
    return el(`div.${name}${isFigure ? ".figure" : ""}`, { role: "columnheader", title: about }, sortBy ? el("button", { onclick }, heading) : heading);
  }

  #choose(change) {
    Object.assign(this.choice, change);
    history.replaceState(null, "", `#/${query(this.choice)}`);
    this.scroller.scrollTop = 0;
    this.#ordered = {};
    this.update(this.#isCutOff);
  }

  update(isCutOff) {
    const isFirst = !this.#drawn.size && !this.#shown.length;
    this.#isCutOff = isCutOff;
    this.#rowHeight = parseFloat(getComputedStyle(this.table).getPropertyValue("--row"));
    // Ranks also change without any message: when a worker stops, and when a level falls overdue.
    const basis = JSON.stringify([feed.version, Object.keys(feed.server.books).map((book) => [bookOf(book).running, bookOf(book).clock])]);
    const isOverdue = [...(this.#ordered.dueOfBook ?? [])].some(([book, due]) => timeOf(book) > due);
    if (this.#ordered.basis !== basis || isOverdue) this.#order(basis);
    if (isFirst && lastScroll.address === location.hash) this.scroller.scrollTop = lastScroll.top;
    this.#draw();
    if (!isCutOff && this.#newsVersion !== feed.newsVersion) this.#loadNotices();
  }

  #order(basis) {
    const all = [...feed.rows.values()];
    const dueOfBook = new Map();
    for (const { book, overdue_at } of all) {
      if (overdue_at < (dueOfBook.get(book) ?? Infinity) && overdue_at >= timeOf(book)) dueOfBook.set(book, overdue_at);
    }
    this.#ordered = { basis, dueOfBook };
    if (places.size !== all.length || all.some((row) => !places.has(row.key))) {
      places = new Map(all.sort((a, b) => byName(a.book, b.book) || byName(a.index, b.index)).map((row, place) => [row.key, place]));
    }
    const { q, book, show } = this.choice;
    const words = q.toLowerCase().split(/\s+/).filter(Boolean);
    const fits = (row) => words.every((word) => (row.text ??= [row.index, row.name, row.isin, row.book].join("\n").toLowerCase()).includes(word));
    const found = all.filter((row) => (!book || row.book === book) && fits(row));
    for (const row of found) Object.assign(row, { rank: rankOf(row), place: places.get(row.key) });
    const kind = Object.hasOwn(KINDS, show) ? show : "all";
    this.#shown = this.#sorted(found.filter(KINDS[kind][1]));

    for (const button of this.kinds) {
      const count = found.filter(KINDS[button.dataset.kind][1]).length;
      setText(button.lastChild, format.number(count, 0));
      button.lastChild.classList.toggle("urgent", button.dataset.kind === "attention" && count > 0);
      setAttribute(button, "aria-pressed", String(button.dataset.kind === kind));
    }
    const books = [...new Set([...all.map((row) => row.book), book])].filter(Boolean).sort(byName);
    refill(this.books, el("option", { value: "" }, "All books"), books.map((name) => el("option", { value: name }, name)));
    if (this.books.value !== book) this.books.value = book;
    this.table.classList.toggle("without-notes", !all.some((row) => row.is_note));
    setAttribute(this.table, "aria-rowcount", this.#shown.length + 1);
    this.body.style.height = `calc(${this.#shown.length} * var(--row))`;
    this.empty.hidden = this.#shown.length > 0;
    setText(this.empty, all.length ? "Nothing matches." : `Nothing has been published to ${feed.server.source} yet.`);
  }

  /** Without a chosen column, what needs attention comes first, and then notes. Rows without the figure always come last. */
  #sorted(rows) {
    const column = COLUMNS.find(({ name, sortBy }) => sortBy && name === this.choice.sort.replace(/^-/, "")) ?? COLUMNS[0];
    const sign = (this.choice.sort.startsWith("-") ? -1 : 1) * (column.isFigure && !column.isSmallestFirst ? -1 : 1);
    for (const [place, heading] of this.headings.entries()) {
      setAttribute(heading, "aria-sort", COLUMNS[place] === column && (sign > 0 ? "ascending" : "descending"));
    }
    const compare = (a, b) => {
      if (a == null || b == null) return (a == null) - (b == null);
      return sign * (typeof a === "string" ? byName(a, b) : a - b);
    };
    const pairs = rows.map((row) => [column.sortBy(row), row]);
    return pairs.sort(([a, one], [b, other]) => compare(a, b) || other.is_note - one.is_note || one.place - other.place).map(([, row]) => row);
  }

  #draw() {
    const height = this.#rowHeight;
    if (!height) return;
    const first = Math.max(Math.floor(this.scroller.scrollTop / height) - SPARE_ROWS, 0);
    const rows = this.#shown.slice(first, first + Math.ceil(innerHeight / height) + 2 * SPARE_ROWS);
    const focused = this.#focusedKey();
    const drawn = new Map(rows.map((row, place) => [row.key, this.#drawRow(row, first + place)]));
    for (const [key, element] of this.#drawn) if (!drawn.has(key)) element.remove();
    [...drawn.values()].forEach((element, place) => {
      if (this.body.children[place] !== element) this.body.insertBefore(element, this.body.children[place] ?? null);
    });
    this.#drawn = drawn;
    if (focused && this.#focusedKey() !== focused) drawn.get(focused)?.querySelector("a").focus({ preventScroll: true });
    if (rows.length) lastScroll = { address: location.hash, top: this.scroller.scrollTop };
    this.#loadTrends(rows);
  }

  #drawRow(row, place) {
    let element = this.#drawn.get(row.key);
    if (!element) {
      const cells = COLUMNS.map(({ name, isFigure }) => el(`div.${name}${isFigure ? ".figure" : ""}`, { role: "cell" }));
      const onclick = (event) => {
        if (!event.target.closest("a") && getSelection().isCollapsed) location.hash = indexAddress(row);
      };
      element = el("div.row", { role: "row", "data-key": row.key, onclick }, cells);
    }
    const beside = { status: shownStatus(statusOf(row), this.#isCutOff), trend: trends.get(row.key)?.levels };
    const look = [row, beside.trend, JSON.stringify(beside.status)];
    if (look.some((part, number) => part !== element.look?.[number])) {
      COLUMNS.forEach((column, number) => refill(element.children[number], column.show(row, beside)));
      element.className = `row is-${beside.status.tone}${beside.status.isOld ? " is-old" : ""}`;
      element.look = look;
    }
    if (element.place !== place) {
      element.place = place;
      element.style.top = `calc(${place} * var(--row))`;
      setAttribute(element, "aria-rowindex", place + 2);
    }
    return element;
  }

  #focusedKey() {
    return document.activeElement.closest("[data-key]")?.dataset.key;
  }

  async #loadTrends(rows) {
    const due = rows.filter((row) => trends.get(row.key)?.seq !== row.seq).slice(0, MOST_TRENDS);
    if (!due.length || this.#isCutOff || Date.now() < this.#trendsDueAt || !this.table.querySelector(".head .trend").offsetWidth) return;
    this.#trendsDueAt = Infinity;
    const pairs = due.flatMap(({ book, index }) => [["book", book], ["index", index]]);
    const found = await get("board/trends", `?${new URLSearchParams(pairs)}`).catch(() => []);
    found.forEach((levels, place) => trends.set(due[place].key, { seq: due[place].seq, levels }));
    this.#trendsDueAt = Date.now() + TRENDS_EVERY_MS;
    if (this.element.isConnected) this.#draw();
  }

  async #loadNotices() {
    const version = (this.#newsVersion = feed.newsVersion);
    const notices = await get("board/notices", { timezone: format.zone }).catch(() => null);
    if (version !== this.#newsVersion) return;
    if (!notices) return void (this.#newsVersion = null);
    this.notices.hidden = !notices.length;
    if (!this.notices.firstChild) fill(this.notices, el("h2", "Latest notices"), el("div"));
    refill(this.notices.lastChild, noticeList(notices, format.moment, true));
  }

  /** Returns whether it has used the key. */
  press(key) {
    const active = document.activeElement;
    if (key === "/" && active !== this.search) return this.search.focus(), true;
    if (key === "Escape" && active === this.search) return (this.search.value = ""), this.#choose({ q: "" }), true;
    if (key === "Enter" && active === this.search && this.#shown.length) return (location.hash = indexAddress(this.#shown[0])), true;
    const focused = this.#focusedKey();
    if (!focused && (key !== "ArrowDown" || active.closest("select, .newest"))) return false;
    const at = this.#shown.findIndex((row) => row.key === focused);
    const page = Math.floor(this.scroller.clientHeight / this.#rowHeight) - 1;
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, PageDown: at + page, PageUp: at - page, Home: 0, End: Infinity }[key];
    if (to == null || !this.#shown.length) return false;
    this.#focusRow(Math.min(Math.max(to, 0), this.#shown.length - 1));
    return true;
  }

  #focusRow(place) {
    const { scroller } = this;
    const top = place * this.#rowHeight;
    const room = scroller.clientHeight - this.table.firstChild.offsetHeight - this.#rowHeight;
    scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, top - room), top);
    this.#draw();
    this.#drawn.get(this.#shown[place].key).querySelector("a").focus({ preventScroll: true });
  }
}
