// Time charts as plain SVG, which needs neither inline styles nor markup from strings.

import { el, show } from "./dom.js";
import { amount, clock, date, day, fixed, local, moment, year } from "./format.js";

const LEFT = 50, RIGHT = 8, TOP = 6, BOTTOM = 20;
const SLACK = 0.06; // of an axis step: noise on a round value may stand out, and adds no step
const MINUTE = 6e4, DAY = 864e5;
const TICKS = [1 / 6, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((each) => each * MINUTE);
const NAMES = { measured: "Actual", estimated: "Estimate", forecast: "Forecast", plan: "Plan", setpoint: "Set-point", limit: "Trip level" };
const LOOKS = { forecast: "estimated.forecast" };

/** A line is runs of [time, value] without a gap, and a way to read it at any time. */
function stepLine(kind, steps, isLevel) {
  const runs = [];
  steps.forEach(([start, end, value], place) => {
    if (!place || steps[place - 1][1] !== start) runs.push([]);
    runs.at(-1).push(...(isLevel ? [] : [[start, value]]), [end, value]);
  });
  const at = (time) => {
    const place = steps.findIndex(([start, end]) => start <= time && time < end);
    if (place < 0 || !isLevel) return steps[place]?.[2];
    const [start, end, value] = steps[place], before = steps[place - 1];
    return before?.[1] === start ? before[2] + ((value - before[2]) * (time - start)) / (end - start) : undefined;
  };
  return { kind, runs, at };
}

function sampleLine(kind, { points, spacing }) {
  const runs = [];
  points.forEach((point, place) => {
    if (!place || point[0] - points[place - 1][0] > 2.5 * spacing) runs.push([]);
    runs.at(-1).push(point);
  });
  const at = (time) => points.find(([when]) => Math.abs(when - time) <= spacing / 2)?.[1];
  return { kind, runs, at };
}

export const priceChart = (prices, unit, title = "Price", forecast = []) =>
  ({ title, unit, lines: [stepLine("forecast", forecast), stepLine("price", prices)].filter((line) => line.runs.length) });

export function trendChart(trend, { start, end }) {
  const lines = trend.plan.length ? [stepLine("plan", trend.plan, trend.is_level)] : [];
  for (const last of trend.is_level ? (lines[0]?.runs.map((run) => run.at(-1)) ?? []) : []) {
    if (last[0] > end) last.splice(0, 2, end, lines[0].at(end) ?? last[1]);
  }
  for (const kind of ["setpoint", "estimated", "measured"]) {
    if (trend[kind]?.points.length) lines.push(sampleLine(kind, trend[kind]));
  }
  if (lines.length && trend.limits.length) {
    const runs = trend.limits.map((level) => [[start, level], [end, level]]);
    lines.unshift({ kind: "limit", runs, at: () => undefined });
  }
  return { title: `${trend.asset} · ${trend.label}`, unit: trend.unit, lines };
}

function valueAxis(lines, height) {
  let low = Infinity, high = -Infinity;
  for (const [, ...values] of lines.flatMap((line) => line.runs.flat())) {
    [low, high] = [Math.min(low, ...values), Math.max(high, ...values)];
  }
  if (!lines.length) [low, high] = [0, 1];
  if (high - low <= 1e-9 * Math.max(1, Math.abs(high))) {
    const room = Math.abs(high) / 20;
    [low, high] = room > 1e-6 ? [low - room, high + room] : [0, 1];
  }
  const rough = (high - low) / Math.max(2, height / 38), power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((each) => each * power >= rough) * power;
  const first = Math.floor(low / step + SLACK), last = Math.ceil(high / step - SLACK);
  const ticks = Array.from({ length: last - first + 1 }, (_, place) => (first + place) * step);
  return { ticks, digits: Math.min(12, Math.max(0, -Math.floor(Math.log10(step) + 1e-9))) };
}

/** On round times of the plant's clock, also across a change to or from summer time. */
function timeTicks(start, end, width) {
  const rough = (end - start) / Math.max(2, width / 72);
  const instant = (shown) => {
    const guess = shown - (local(shown) - shown);
    return shown - (local(guess) - guess);
  };
  if (rough > 20 * DAY) {
    const step = [1, 2, 3, 6].find((each) => each * 31 * DAY >= rough) ?? 12 * Math.ceil(rough / 365 / DAY);
    const ticks = [];
    for (let month = 0, time; (time = instant(Date.UTC(year(start), month))) <= end; month += step) {
      if (time >= start) ticks.push([time, `${date(time).slice(2)} ${year(time)}`]);
    }
    return ticks;
  }
  const step = TICKS.find((each) => each >= rough) ?? Math.ceil(rough / DAY) * DAY;
  const ticks = new Map();
  for (let shown = Math.ceil(local(start) / step) * step; shown <= local(end); shown += step) {
    const time = instant(shown), asDate = step > DAY ? date(time) : day(time);
    if (start <= time && time <= end) ticks.set(time, shown % DAY ? clock(time, step < MINUTE) : asDate);
  }
  return [...ticks];
}

const cursors = new Map();

/** Charts over one span of time, with one cursor for all. With a `name`, it outlasts a redraw. */
export function charts(list, { name, start, end, now, width, height }) {
  const right = Math.max(width - RIGHT, LEFT + 1), bottom = height - BOTTOM;
  const x = (time) => +(LEFT + (Math.min(Math.max((time - start) / (end - start), 0), 1) * (right - LEFT))).toFixed(1);
  const upright = (kind, at) => el(`line.${kind}`, { x1: at, x2: at, y1: TOP, y2: bottom });
  const times = timeTicks(start, end, right - LEFT);

  const timeAt = (at) => (LEFT <= at && at <= right ? start + ((at - LEFT) / (right - LEFT)) * (end - start) : null);
  const cursor = name && cursors.get(name);

  function point(event, isOver = true) {
    const svg = event.currentTarget, at = event.clientX - svg.getBoundingClientRect().left;
    const time = isOver && timeAt(at);
    cursors.set(name, time ? at : undefined);
    svg.closest(".charts").querySelectorAll(".chart").forEach((figure, place) => {
      show(figure.querySelector(".pointer"), time && upright("cursor", at));
      show(figure.querySelector("figcaption"), caption(list[place], time));
    });
  }

  function caption({ title, unit, lines }, time) {
    const reading = (line) => (time && line.at(time) !== undefined ? amount(line.at(time), unit) : "");
    const keys = lines.toReversed().map((line) => el("span.quiet", {},
      NAMES[line.kind] && el("svg.key", {}, el(`line.line.${LOOKS[line.kind] ?? line.kind}`, { x1: 0, x2: 20, y1: 4, y2: 4 })),
      NAMES[line.kind], " ", el("b", {}, reading(line))));
    const when = time && el("span.quiet", {}, moment(Math.round(time), end - start < DAY / 8));
    return [el("h3", {}, title, " ", el("span.quiet", {}, unit)), when, keys];
  }

  function figure(chart, place) {
    const { ticks, digits } = valueAxis(chart.lines, bottom - TOP);
    const y = (value) => +(bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - TOP)).toFixed(1);
    const trace = (run, column = 1) => run.map((each) => `${x(each[0])} ${y(each[column])}`).join("L");
    const bands = chart.lines.filter(({ kind }) => kind === "measured").flatMap(({ runs }) => runs);
    const handlers = { onpointermove: point, onpointerdown: point, onpointerleave: (event) => point(event, event.pointerType === "touch") };
    const isEmpty = !chart.lines.length, showsNow = start < now && x(now) < right - 1;
    return el("figure.chart", {}, el("figcaption", {}, caption(chart, timeAt(cursor))),
      el("svg", { width, height, role: "img", "aria-label": chart.title, ...handlers },
        el("rect.plot", { x: LEFT, y: TOP, width: right - LEFT, height: bottom - TOP }),
        showsNow && el("rect.ahead", { x: x(now), y: TOP, width: right - x(now), height: bottom - TOP }),
        !isEmpty && ticks.map((value) => [
          el(value ? "line.grid" : "line.zero", { x1: LEFT, x2: right, y1: y(value), y2: y(value) }),
          el("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, fixed(value, digits))]),
        times.map(([time, label]) => [upright("grid", x(time)),
          x(time) < width - 3.3 * label.length && el("text", { x: x(time), y: height - 5, "text-anchor": "middle" }, label)]),
        el("path.band", { d: bands.map((run) => `M${trace(run, 2)}L${trace(run.toReversed(), 3)}Z`).join("") }),
        chart.lines.map(({ kind, runs }) => el(`path.line.${LOOKS[kind] ?? kind}`, { d: runs.map((run) => `M${trace(run)}h0`).join("") })),
        showsNow && [upright("now", x(now)), !place && el("text", { x: x(now) + 4, y: TOP + 12 }, "now")],
        isEmpty && el("text", { x: (LEFT + right) / 2, y: bottom / 2 + 6, "text-anchor": "middle" }, "Nothing in this period"),
        el("g.pointer", {}, timeAt(cursor) && upright("cursor", cursor))));
  }
  return el("div.charts", {}, list.map(figure));
}
