// A day's terms, as names and values.

import { el, facts, indexAddress, table } from "./dom.js";
import { feed, keyOf } from "./feed.js";
import * as format from "./format.js";

const MOST_HOLDINGS = 100;

export function termsOf(terms, book) {
  if (!terms) return el("p.empty", "No terms were published for this day.");
  const { note, holdings } = terms;
  const symbol = (name) => {
    const place = { book: terms.underlying_book ?? book, index: name };
    return feed.rows.has(keyOf(place.book, name)) ? el("a", { href: indexAddress(place) }, name) : name;
  };
  const rate = ([name, fixing]) => [rateName(name), [fixing.symbol && el("small", `${fixing.symbol} `), `${format.number(fixing.value, 2, 4)}%`]];
  const minutes = (ts) => format.time(ts).slice(0, 5);
  const list = facts("terms", [
    ["Underlying", (note ?? terms).underlying_symbol && symbol((note ?? terms).underlying_symbol)],
    ["Leverage", format.leverage(terms.leverage)],
    ["Reference level", format.price(terms.level_ref ?? note?.value_ref)],
    ["Reference price", format.price((note ?? terms).underlying_ref)],
    ["Trigger", terms.trigger && [el("small", `${format.number(terms.trigger, 0, 4)}% `), format.price(terms.trigger_price)]],
    ["Carry", terms.carry != null && `${format.number(1e4 * terms.carry, 3)} bp`],
    ["Cost", terms.cost && `${format.number(100 * terms.cost, 2, 4)}%`],
    ["Exchange rate", note?.fx_symbol && [el("small", `${note.fx_symbol} `), format.price(note.fx_ref)]],
    ["Lag", note?.lag && "1 day"],
    ["Notes in issue", format.number(terms.units, 0)],
    ["Divisor", format.price(terms.divisor)],
    ...Object.entries(terms.rates ?? {}).map(rate),
    ["Days of accrual", format.number(note?.fee_days ?? terms.days, 0)],
    ...(terms.breaks ?? []).map((times) => ["Break", times.map(minutes).join(" to ")]),
    ["Levels", terms.closes_at && `every ${terms.publish_every} s to ${minutes(terms.closes_at)}`],
    ["Close", minutes(terms.settles_at)],
  ]);
  if (!holdings || note) return list;
  const rows = holdings.slice(0, MOST_HOLDINGS).map((held) => [symbol(held.symbol), format.number(held.weight, 4, 6), format.price(held.price)]);
  const more = holdings.length - rows.length;
  return [list, table(["Holding", "Weight#", "Opening price#"], rows), more > 0 && el("p.empty", `And ${more} more, which the notices' CSV has.`)];
}

const rateName = (key) => format.capital(key).replace(/\b(1[my]|ois|sofr)\b/gi, (word) => word.toUpperCase());
