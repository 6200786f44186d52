// The charts, drawn by Plotly, which is loaded when first needed. Plotly reads markup in its texts, so it gets no name.

import { el } from "./dom.js";
import * as format from "./format.js";

const CONFIG = { displayModeBar: false, responsive: true, showTips: false };
const MARKS = {
  trigger: ["Trigger", "planned"],
  trigger_ignored: ["Trigger ignored", "warning"],
  reset: ["Reset", "up"],
  terminated: ["Ended", "down"],
  halted: ["Halted", "down"],
};
let loading;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const line = (name, x, y, style, more) => ({ name, x, y, type: "scatter", mode: "lines", line: style, ...more });

async function draw(element, traces, layout) {
  loading ??= new Promise((onload, reject) => {
    const onerror = () => ((loading = null), reject(new Error("The chart's script could not be loaded.")));
    document.head.append(el("script", { src: "libraries/plotly.min.js", onload, onerror }));
  });
  await loading;
  if (element.isConnected) await Plotly.react(element, traces, layout, CONFIG);
}

export const release = (element) => window.Plotly?.purge(element);

function frame(revision, decimals) {
  const axis = { gridcolor: colour("grid"), linecolor: colour("line"), zeroline: false, automargin: true };
  return {
    uirevision: revision,
    margin: { l: 8, r: 8, t: 26, b: 8 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") },
    hovermode: "x unified",
    hoversubplots: "axis",
    hoverlabel: { bgcolor: colour("panel"), bordercolor: colour("line"), font: { color: colour("text"), size: 12 } },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    showlegend: false,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    xaxis: { ...axis, type: "date", showgrid: false, showline: true, ticks: "outside", tickcolor: colour("line"), spikethickness: -2, spikecolor: colour("muted"), spikedash: "solid" },
    yaxis: { ...axis, side: "right", fixedrange: true, tickformat: ",~f", hoverformat: `,.${decimals}f`, ticklabelstandoff: 6 },
    shapes: [],
    annotations: [],
  };
}

/** Draws one day: the levels, under them the underlying with its trigger, and the day's events across both. */
export function drawDay(element, day) {
  const { x, pick } = withBreaks(day.levels.ts, day.terms?.publish_every ?? 60);
  const layout = frame(day.date, day.terms?.decimals ?? 2);
  const traces = [line("Level", x, pick(day.levels.level), { color: colour("accent"), width: 1.75 }, { mode: x.length < 3 ? "lines+markers" : "lines" })];
  const end = endOf(day);
  Object.assign(layout.xaxis, { hoverformat: "%H:%M:%S", tickformatstops: [{ dtickrange: [null, 59_999], value: "%H:%M:%S" }, { dtickrange: [60_000, null], value: "%H:%M" }] });
  if (day.opening) {
    const start = Date.parse(day.opening.ts);
    layout.xaxis.range = [format.local(start), format.local(end + (end - start) / 100)];
  }
  if (day.levels.fair_value.some((value, place) => value != null && value !== day.levels.level[place])) {
    traces.push(line("Fair value", x, pick(day.levels.fair_value), { color: colour("second"), width: 1.5 }));
  }
  if (day.levels.disparity.some((value) => value != null)) {
    const market = day.levels.disparity.map((value, place) => (value == null ? null : day.levels.level[place] * (1 + value / 100)));
    traces.push(line("Market price", x, pick(market), { color: colour("muted"), width: 1 }));
  }
  layout.showlegend = traces.length > 1;
  if (day.close?.level) {
    const marker = { color: colour("accent"), size: 7, line: { color: colour("panel"), width: 1.5 } };
    traces.push({ name: "Close", x: [format.local(end)], y: [day.close.level], mode: "markers", marker, showlegend: false });
  }
  const previous = day.close?.previous_close ?? day.terms?.previous_close;
  if (previous) layout.shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: previous, y1: previous, line: { color: colour("faint"), width: 1, dash: "dot" }, layer: "below" });
  if (day.levels.underlying.some((value) => value != null)) addUnderlying(traces, layout, day, x, pick, end);
  addMarks(layout, day.marks);
  return draw(element, traces, layout);
}

/** A day that is under way is shown a little beyond its last level, so that its first hour has the whole width. */
function endOf({ opening, terms, close, levels, marks }) {
  const last = Math.max(...[levels.ts.at(-1), ...marks.map((mark) => mark.resumes_at ?? mark.at)].map(Date.parse));
  if (!opening || !terms?.closes_at) return last;
  const ahead = Math.max((last - Date.parse(opening.ts)) / 6, 5 * 1000 * terms.publish_every);
  return Math.min(Date.parse(terms.closes_at), close ? Infinity : last + ahead);
}

/** No line is drawn across a time without levels. */
function withBreaks(times, everyS) {
  const isAfterBreak = (place) => place > 0 && Date.parse(times[place]) - Date.parse(times[place - 1]) > 1500 * everyS;
  const places = times.flatMap((_, place) => (isAfterBreak(place) ? [null, place] : [place]));
  const pick = (values) => places.map((place) => (place == null ? null : values[place]));
  return { x: pick(times.map(format.local)), pick };
}

function addUnderlying(traces, layout, day, x, pick, end) {
  const lower = { yaxis: "y2", showlegend: false };
  const prices = day.levels.underlying.filter((value) => value != null);
  let [low, high] = prices.reduce(([least, most], value) => [Math.min(least, value), Math.max(most, value)], [Infinity, -Infinity]);
  traces.push(line("Underlying", x, pick(day.levels.underlying), { color: colour("muted"), width: 1.25 }, lower));
  const steps = [{ at: day.opening?.ts, trigger_price: day.opening?.trigger_price }, ...day.marks.filter((mark) => mark.type === "reset" && mark.holds)];
  // A trigger that is far off would flatten the line, so only a near one is brought into view.
  const reach = (high - low) / 3;
  const near = steps.map((step) => step.trigger_price).filter((price) => price && price > low - reach && price < high + reach);
  if (near.length) {
    const held = [...steps, { ...steps.at(-1), at: end }].filter((step) => step.at);
    const style = { color: colour("planned"), width: 1, dash: "4px,3px", shape: "hv" };
    traces.push(line("Trigger", held.map((step) => format.local(step.at)), held.map((step) => step.trigger_price), style, { ...lower, hoverinfo: "skip" }));
    [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
  }
  const margin = (high - low) / 8 || high / 100;
  layout.yaxis2 = { ...layout.yaxis, domain: [0, 0.24], range: [low - margin, high + margin], nticks: 4, hoverformat: ",.4~f" };
  layout.yaxis.domain = [0.33, 1];
  layout.xaxis.anchor = "y2";
  const text = near.length ? "Underlying, and its trigger" : "Underlying";
  layout.annotations.push({ text, xref: "paper", yref: "paper", x: 0, y: 0.24, xanchor: "left", yanchor: "bottom", showarrow: false, bgcolor: colour("panel") });
}

/** A withdrawn event is grey, dashed, struck through and says so. Labels step down, so that near ones stay apart. */
function addMarks(layout, marks) {
  const inOrder = [...marks].sort((a, b) => Date.parse(a.at) - Date.parse(b.at));
  inOrder.forEach((mark, place) => {
    const [words, tone] = MARKS[mark.type] ?? ["Blackout", "planned"];
    const color = colour(mark.holds ? tone : "muted");
    const x = format.local(mark.at);
    const across = { yref: "paper", y0: 0, y1: 1, x0: x, x1: x, layer: "below", line: { color, width: 1, dash: mark.holds ? "solid" : "3px,3px" } };
    const shaded = { type: "rect", x1: mark.resumes_at && format.local(mark.resumes_at), fillcolor: color, opacity: 0.16, line: { width: 0 } };
    layout.shapes.push({ ...across, ...(mark.type === "blackout" ? shaded : { type: "line", opacity: 0.7 }) });
    const text = `${mark.holds ? words : `<s>${words}</s>`} ${x.slice(11, 16)}${mark.holds ? "" : " withdrawn"}`;
    layout.annotations.push({ text, x, yref: "paper", y: 1, yshift: 2 - 18 * (place % 9), xshift: 2, xanchor: "left", yanchor: "top", showarrow: false, font: { color }, bgcolor: colour("panel"), borderpad: 1 });
  });
}

/** Draws the closes, and rings those that were restated. Years of leverage need a scale of ratios. */
export function drawCloses(element, closes, decimals) {
  const layout = frame("closes", decimals);
  const points = (rows) => [rows.map((row) => row.date), rows.map((row) => row.level)];
  const [days, levels] = points(closes);
  const positive = levels.filter(Boolean);
  if (Math.max(...positive) > 30 * Math.min(...positive)) layout.yaxis.type = "log";
  Object.assign(layout.xaxis, { hoverformat: "%-d %b %Y" }, closes.length < 12 && { tickvals: days, tickformat: "%-d %b %Y" });
  const ring = { symbol: "circle-open", size: 11, color: colour("warning"), line: { width: 1.5 } };
  const restated = closes.filter((row) => row.revision);
  layout.showlegend = restated.length > 0;
  const traces = [
    line("Close", days, levels, { color: colour("accent"), width: 1.75 }, { mode: closes.length < 40 ? "lines+markers" : "lines" }),
    line("Restated", ...points(restated), {}, { mode: "markers", marker: ring, hoverinfo: "skip" }),
  ];
  return draw(element, traces, layout);
}
