// Figures and times as the board writes them. Times are in the zone that the user has chosen.

import { el } from "./dom.js";

const MINUS = "−";
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const QUARTER_HOUR_MS = 900_000;
const numberFormats = new Map();
const offsets = new Map();
let zoneFormat;

export let zone;

export function setZone(name) {
  const fields = { year: "numeric", month: "numeric", day: "numeric", hour: "numeric", minute: "numeric" };
  zoneFormat = new Intl.DateTimeFormat("en-US", { ...fields, hourCycle: "h23", timeZone: name });
  zone = name;
  offsets.clear();
}

export function number(value, decimals = 2, most = decimals) {
  if (value == null) return "";
  const key = `${decimals}/${most}`;
  if (!numberFormats.has(key)) {
    numberFormats.set(key, new Intl.NumberFormat("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: most }));
  }
  const text = numberFormats.get(key).format(Math.abs(value));
  return value < 0 && /[1-9]/.test(text) ? MINUS + text : text;
}

const signed = (value, text) => (value > 0 && /[1-9]/.test(text) ? `+${text}` : text);

export const price = (value) => number(value, 2, 4);
export const percent = (value, decimals = 2) => (value == null ? "" : `${signed(value, number(value, decimals))}%`);
export const leverage = (value) => (value == null ? "" : `${number(value, 0, 2)}×`);
export const direction = (value) => (value >= 0.005 ? "up" : value <= -0.005 ? "down" : "flat");
export const change = (value) => value != null && el(`span.${direction(value)}`, percent(value));

export function amount(value) {
  if (value == null) return "";
  const [size, unit] = [[1e12, " tn"], [1e9, " bn"], [1e6, " m"]].find(([least]) => Math.abs(value) >= least) ?? [1, ""];
  return number(value / size, unit ? 2 : 0) + unit;
}

export function trade(value) {
  if (value == null) return "";
  return Math.abs(value) < 0.5 ? "No trade" : `${value > 0 ? "Buy" : "Sell"} ${amount(Math.abs(value))}`;
}

/** Returns "2024-01-08 17:30:00" in the chosen zone, for a time as text or in milliseconds. */
export function local(ts) {
  const ms = typeof ts === "string" ? Date.parse(ts) : ts;
  const quarter = Math.floor(ms / QUARTER_HOUR_MS) * QUARTER_HOUR_MS;
  if (!offsets.has(quarter)) {
    const part = Object.fromEntries(zoneFormat.formatToParts(quarter).map(({ type, value }) => [type, Number(value)]));
    offsets.set(quarter, Date.UTC(part.year, part.month - 1, part.day, part.hour, part.minute) - quarter);
  }
  return new Date(ms + offsets.get(quarter)).toISOString().slice(0, 19).replace("T", " ");
}

export const time = (ts) => (ts ? local(ts).slice(11) : "");
export const day = (text) => `${Number(text.slice(8, 10))} ${MONTHS[text.slice(5, 7) - 1]} ${text.slice(0, 4)}`;

/** Returns the time alone only if it is of today, so that an old figure is never taken for a new one. */
export function moment(ts) {
  if (!ts) return "";
  const text = local(ts);
  const today = local(Date.now());
  if (text.slice(0, 10) === today.slice(0, 10)) return text.slice(11);
  return `${day(text).replace(` ${today.slice(0, 4)}`, "")} ${text.slice(11, 16)}`;
}

export function countdown(seconds) {
  const whole = Math.max(Math.ceil(seconds), 0);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export function span(seconds) {
  const [size, unit] = [[86_400, "days"], [3600, "h"], [60, "min"]].find(([least]) => seconds >= 2 * least) ?? [1, "s"];
  return `${number(Math.floor(seconds / size), 0)} ${unit}`;
}

export const capital = (words) => words.charAt(0).toUpperCase() + words.slice(1).replaceAll("_", " ");

export function days(first, last) {
  if (!first) return `the days up to ${day(last)}`;
  return first === last ? day(last) : `${day(first)} to ${day(last)}`;
}
