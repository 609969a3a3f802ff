// The two panels with charts: around now, and over a range that the operator chooses.

import { get } from "./api.js";
import { charts, priceChart, trendChart } from "./chart.js";
import { replan } from "./dialogs.js";
import { byId, el, notice, show } from "./dom.js";
import { isLeading } from "./equipment.js";
import { forInput, moment } from "./format.js";
import { uploadPrices } from "./prices.js";
import { restsOn } from "./versions.js";

const HOUR_S = 3600, MOST_IN_OVERVIEW = 3;
const naming = (rows) => rows.flatMap(({ asset, signal }) => [["asset", asset], ["signal", signal]]);

/** The last answer to a question that is asked again from time to time, one at a time. */
class Feed {
  data = null;
  trouble = null;
  #key = null;
  #askedAt = 0;
  #isBusy = false;

  /** Returns whether it has asked. A new `key` makes it ask at once. */
  async refresh(key, everyS, ask) {
    if (this.#isBusy || (key === this.#key && performance.now() - this.#askedAt < everyS * 1000)) return false;
    [this.#isBusy, this.#key] = [true, key];
    try {
      [this.data, this.trouble] = [await ask(), null];
    } catch (error) {
      this.trouble = error.message;
    }
    [this.#isBusy, this.#askedAt] = [false, performance.now()];
    return true;
  }
}

const overview = new Feed(), past = new Feed();
export const costs = new Feed();

/** With a plan: the exchange with the grid, the levels, and the power of units that start in phases.
 * Without: what is held, guarded or moved. */
function leading(state) {
  const main = state.rigs.flatMap((rig) => rig.assets).flatMap((asset) => asset.signals.filter(isLeading));
  const isPhased = (row) => row.signal === "power_mw" && main.some(({ asset, signal }) => asset === row.asset && signal === "phase");
  const rank = (row) => [row.asset === "grid", row.is_level, isPhased(row), row.setpoint != null, true].findIndex(Boolean);
  return main.filter((row) => !state.is_scheduled || rank(row) < 3).toSorted((a, b) => rank(a) - rank(b)).slice(0, MOST_IN_OVERVIEW);
}

function period() {
  const back = byId("range").value;
  return back ? [["back", back]] : [["from", byId("from").value], ["to", byId("to").value]];
}

export function refreshTrends(state, page) {
  const everyS = state.simulated_clock || !state.is_scheduled ? 3 : 15;
  const span = state.is_scheduled ? [["back", 12 * HOUR_S], ["ahead", 36 * HOUR_S]] : [["back", HOUR_S / 4]];
  const query = [...span, ...naming(leading(state))];
  overview.refresh(JSON.stringify([query, state.plan?.issue]), everyS, () => get("trends", query))
    .then((asked) => asked && drawOverview(page));
  if (state.is_scheduled) costs.refresh("", everyS, () => get("costs"));
  offerSignals(state);
  const chosen = [...period(), ...JSON.parse(byId("signal").value || "[]")];
  const key = JSON.stringify([chosen, state.rigs.map((rig) => [rig.mode, rig.setpoints])]);
  const ask = async () => ({ ...(await get("trends", chosen)), ...(await get("events", period())) });
  past.refresh(key, +byId("range").value > 24 * HOUR_S ? 60 : 2 * everyS, ask).then((asked) => asked && drawPast(page));
}

function offerSignals(state) {
  const select = byId("signal"), chosen = select.value;
  const groups = state.rigs.flatMap((rig) => rig.assets).map((asset) => el("optgroup", { label: asset.name },
    asset.signals.map((row) => el("option", { value: JSON.stringify(naming([row])) }, `${asset.name} · ${row.label}${row.unit && ` (${row.unit})`}`))));
  if (document.activeElement === select && chosen) return;
  show(select, groups);
  const first = state.rigs.flatMap((rig) => rig.assets).flatMap((asset) => asset.signals).find((row) => row.unit);
  if (chosen || first) select.value = chosen || JSON.stringify(naming([first]));
  if (select.selectedIndex < 0) select.selectedIndex = 0;
}

export function trace(row, page) {
  byId("signal").value = JSON.stringify(naming([row]));
  byId("history").scrollIntoView({ block: "nearest", behavior: "smooth" });
  refreshTrends(page.state, page);
}

export function watchChoices(page) {
  byId("history").onchange = () => {
    const { now } = page.state;
    byId("period").hidden = Boolean(byId("range").value);
    byId("from").value ||= forInput(now - 864e5);
    byId("to").value ||= forInput(now);
    refreshTrends(page.state, page);
  };
}

function drawn({ data, trouble }, state, name, height) {
  const width = byId(name).clientWidth;
  const why = trouble ?? data?.trouble;
  const list = data ? data.trends.map((trend) => trendChart(trend, data)) : [];
  if (data && state.is_scheduled) list.unshift(priceChart(data.prices, `${state.currency}/MWh`, "Price", data.forecast));
  return [
    why && notice("warning", why),
    data && el(trouble ? "div.stale" : "div", {}, charts(list, { name, start: data.start, end: data.end, now: state.now, width, height })),
  ];
}

export function drawPlanHeading(page) {
  const { state } = page, planner = state.services.find((each) => each.name === "planner" && !each.is_rig);
  const disabled = !page.mayCommand || planner?.presence !== "online";
  show(byId("plan-heading"), !state.is_scheduled ? el("h2", {}, "Last 15 minutes") : [
    el("h2", {}, "Price and plan ", el("span.quiet", {}, state.plan && `to ${moment(state.plan.end_time)}${restsOn(state.models?.of_plan)}${state.plan.reason && `. Why: ${state.plan.reason}`}`)),
    el("div.actions", {},
      el("button", { disabled, onclick: () => uploadPrices(page.state) }, "Upload prices…"),
      el("button", { disabled, onclick: replan }, "Re-plan…")),
  ]);
}

export function drawOverview({ state }) {
  show(byId("present"), drawn(overview, state, "present", 140));
}

export function drawPast({ state }) {
  show(byId("past"), drawn(past, state, "past", 150));
  const { events = [], truncated } = past.data ?? {};
  const rows = events.map(({ time, asset, message, sender }) => el("tr", {},
    el("td.time", {}, moment(time, true)), el("th", {}, asset), el("td", {}, message, " ", el("span.quiet", {}, sender))));
  const count = truncated ? `the newest ${events.length}` : events.length ? "" : "none in this period";
  show(byId("events"), past.data && [el("h3", {}, "Events ", el("span.quiet", {}, count)), el("table", {}, rows)]);
}
