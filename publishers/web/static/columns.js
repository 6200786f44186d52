// The overview's columns: each one's heading, what it sorts by, and what it shows.

import { el, indexAddress } from "./dom.js";
import * as format from "./format.js";
import { badge, remarksOf, triggerShare, triggerWords } from "./status.js";

const SVG = "http://www.w3.org/2000/svg";
const size = (value) => (value == null ? null : Math.abs(value));

/** A figure's column is sorted with the largest first, unless it has `isSmallestFirst`. */
export const COLUMNS = [
  { name: "status", heading: "Status", sortBy: (row) => row.rank, show: (row, { status }) => badge(status) },
  { name: "index", heading: "Index", sortBy: (row) => row.index, show: identity },
  { name: "book", heading: "Book", sortBy: (row) => row.book, show: (row) => row.book },
  figure("level", "Level", (row) => format.number(row.level, row.decimals)),
  figure("change", "Change", (row) => format.change(row.change)),
  { name: "trend", heading: "Day", show: (row, { trend }) => sparkline(trend, row.change) },
  { ...figure("level_ts", "As of", (row) => format.moment(row.level_ts)), isSmallestFirst: true },
  {
    ...figure("trigger_distance", "To trigger", trigger, "The further move of the underlying that would start a reset"),
    sortBy: (row) => (row.trigger_distance == null ? null : -Math.sign(row.leverage) * row.trigger_distance),
    isSmallestFirst: true,
  },
  figure("fair_value", "Fair value", (row) => format.number(row.fair_value, row.decimals), "A note's value, moved on by its proxy while its market is shut"),
  {
    ...figure("disparity", "Disparity", disparity, "How far a note's market price is above its value"),
    sortBy: (row) => size(row.disparity),
  },
  figure("exposure", "Exposure", (row) => format.amount(row.exposure), "Of all notes in issue, in the note's currency"),
  figure("rebalance", "Rebalance", (row) => format.trade(row.rebalance), "What must be traded tonight, if the index closed now"),
  { name: "remarks", heading: "Doubts", sortBy: (row) => remarksOf(row)[0]?.short, show: remarks },
];

function figure(name, heading, show, about) {
  return { name, heading, about, show, isFigure: true, sortBy: (row) => row[name] };
}

function identity(row) {
  const kind = [row.is_note && "Note", format.leverage(row.leverage)].filter(Boolean).join(" ");
  const link = el("a.id", { href: indexAddress(row) }, row.index);
  return [link, kind && el("span.tag", kind), row.name && el("span.name", { title: row.name }, row.name)];
}

function trigger(row) {
  const share = triggerShare(row);
  if (share == null) return null;
  return [el("span.meter", el(share >= 0.8 ? "i.near" : "i", { style: `width:${Math.round(100 * share)}%` })), el("span", triggerWords(row))];
}

function disparity(row) {
  const title = row.fair_disparity == null ? null : `${format.percent(row.fair_disparity)} from the fair value`;
  return el(row.is_beyond_limit ? "span.beyond" : "span", { title }, format.percent(row.disparity));
}

function remarks(row) {
  const all = remarksOf(row);
  const title = all.map(({ full }) => full).join("\n");
  return all.length > 0 && el("span.status.warning", { title }, all.map(({ short }) => short).join(" · "));
}

function sparkline(levels, change) {
  if (!(levels?.length > 1)) return null;
  const low = Math.min(...levels);
  const range = Math.max(...levels) - low;
  const point = (level, place) => `${((100 * place) / (levels.length - 1)).toFixed(1)},${range ? (19 - (18 * (level - low)) / range).toFixed(1) : 10}`;
  const [svg, line] = ["svg", "polyline"].map((tag) => document.createElementNS(SVG, tag));
  const attributes = { viewBox: "0 0 100 20", preserveAspectRatio: "none", "aria-hidden": true, class: format.direction(change) };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  line.setAttribute("points", levels.map(point).join(" "));
  svg.append(line);
  return svg;
}
