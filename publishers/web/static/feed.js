// The board's copy of the server's rows, and whether it can be trusted.
//
// It asks for what has changed, and the server answers within a second even if nothing has. So silence shows at once,
// no proxy has a stream to buffer, and any number of tabs share the browser's few connections.

import { query } from "./dom.js";

const SILENT_MS = 3000;
const PAUSE_MS = 200;
const RETRY_MS = 1000;
const PATIENCE_MS = 10_000;

export const feed = {
  rows: new Map(),
  /** What the server says of itself and of each book. It is null until the first answer. */
  server: null,
  /** Changes whenever a row does. */
  version: "",
  /** Changes whenever something other than a level has come. */
  newsVersion: "",
  heardAt: 0,
  failure: null,
};

const newestOfBook = new Map();
let serverAheadMs = 0;

export const keyOf = (book, index) => JSON.stringify([book, index]);

export async function get(address, parameters = {}) {
  const rest = typeof parameters === "string" ? parameters : query(parameters);
  // A page that was opened with a login in its address may not fetch relative to that address.
  const url = new URL(address + rest, location.origin + location.pathname);
  const reply = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (reply.ok) return reply.json();
  const detail = await reply.json().then((body) => body.detail, () => null);
  throw Object.assign(new Error(detail ?? `The server answers ${reply.status}.`), { status: reply.status });
}

/** Runs for as long as the page is open. `onNews` is called after each answer and each failure. */
export async function follow(onNews) {
  let known = {};
  for (;;) {
    try {
      const news = await get("board/changes", known);
      known = { run: news.run, version: String(news.version) };
      take(news);
    } catch (error) {
      feed.failure = error.status ? error.message : "The server does not answer.";
    }
    onNews();
    await new Promise((resolve) => setTimeout(resolve, feed.failure ? RETRY_MS : PAUSE_MS));
  }
}

function take(news) {
  if (news.is_whole) {
    feed.rows.clear();
    newestOfBook.clear();
  }
  for (const row of news.rows) {
    row.key = keyOf(row.book, row.index);
    feed.rows.set(row.key, row);
    newestOfBook.set(row.book, Math.max(newestOfBook.get(row.book) ?? 0, Date.parse(row.ts) / 1000));
  }
  if (news.is_whole || news.rows.length) feed.version = `${news.run}/${news.version}`;
  serverAheadMs = news.server.now * 1000 - Date.now();
  Object.assign(feed, { server: news.server, newsVersion: `${news.run}/${news.news_version}`, heardAt: Date.now(), failure: null });
}

/** Returns why no figure can be taken as current, or null. */
export function outage() {
  if (feed.failure || (feed.server && Date.now() - feed.heardAt > SILENT_MS)) {
    return { word: "Disconnected", why: feed.failure ?? "The server does not answer.", since: feed.heardAt };
  }
  if (feed.server?.outage) {
    const isFault = feed.server.faults.kafka || feed.server.faults.store;
    return { word: isFault ? "Not live" : "Catching up", why: feed.server.outage };
  }
  return null;
}

export const stoppedBooks = () => Object.keys(feed.server?.books ?? {}).filter((book) => bookOf(book).running === false);
export const bookOf = (book) => (Object.hasOwn(feed.server.books, book) ? feed.server.books[book] : {});
export const followsWallClock = (book) => !feed.server.is_recorded && bookOf(book).clock !== "event";

/** Returns a book's own time in seconds. It goes by the server's clock, since a desk's may be wrong. */
export function timeOf(book) {
  const { delay_s, clock_ts } = bookOf(book);
  if (followsWallClock(book)) return (Date.now() + serverAheadMs) / 1000 - (delay_s ?? 0);
  return Math.max(newestOfBook.get(book) ?? 0, clock_ts ? Date.parse(clock_ts) / 1000 : 0);
}
