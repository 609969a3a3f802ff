// Uploading a price file: it is read and shown first, and only what was shown is sent on.

import { post, upload } from "./api.js";
import { charts, priceChart } from "./chart.js";
import { confirm } from "./dialogs.js";
import { el, notice, show } from "./dom.js";
import { dated, fixed, sentence } from "./format.js";

const LARGEST_MB = 32, MOST_DRAWN = 10000;
const OPTIONS = {
  zone: "name, or a part of it", timezone: "Europe/Berlin, UTC", column: "its header", auction: "name or sequence",
  sheet: "name", unit: "EUR/MWh, ct/kWh", currency: "EUR", date_order: "dmy, mdy or ymd",
  decimal: "point or comma", labels: "start or end", duplicates: "first or last",
};

function preview({ summary, prices }, state, width) {
  const { start, end, step } = summary, unit = `${prices.currency ?? state.currency}/MWh`;
  const rows = [
    summary.zone && ["Zone", summary.zone],
    ["From", dated(start)],
    ["To", dated(end)],
    ["Intervals", `${fixed(summary.intervals, 0)} of ${step / 6e4} min, ${fixed(summary.missing, 0)} without a price`],
    ["Prices", `${fixed(summary.lowest, 2)} to ${fixed(summary.highest, 2)} ${unit}, mean ${fixed(summary.mean, 2)}`],
  ];
  const warnings = [
    end <= state.now && "All of these prices lie in the plant's past.",
    prices.synthetic && "These prices are synthetic, not market data.",
    prices.currency && prices.currency !== state.currency && `The plant counts in ${state.currency}, and nothing is converted.`,
  ];
  const steps = prices.prices_per_mwh.map((price, at) => [start + at * step, start + (at + 1) * step, price]);
  const drawn = priceChart(steps.filter(([, , price]) => Number.isFinite(price)), unit);
  return [
    el("table", {}, rows.map((row) => row && el("tr", {}, el("th", {}, row[0]), el("td", {}, row[1])))),
    steps.length <= MOST_DRAWN && charts([drawn], { start, end, now: state.now, width, height: 110 }),
    warnings.map((text) => text && notice("warning", text)),
    summary.notes.map((text) => el("p.quiet", {}, text)),
  ];
}

export function uploadPrices(state) {
  let read = null, isReading = false, isOutdated = false;
  const file = el("input", { type: "file", "aria-label": "Price file", onchange: readFile });
  const inputs = Object.entries(OPTIONS).map(([name, placeholder]) =>
    el("input", { name, placeholder, autocapitalize: "none", onchange: readFile, oninput: forget }));
  const fields = inputs.map((input) => el("label.field", {}, sentence(input.name.replace("_", " ")), input));
  const options = el("details", {}, el("summary", {}, "Options, for a file that is ambiguous"), fields);
  const asked = el("div.body"), found = el("div.body"), again = el("button", { type: "button", hidden: true, onclick: () => isReading || readFile() }, "Read again");
  const way = (checked, ...text) => el("label", {}, el("input", { type: "radio", name: "way", checked }), " ", text);
  const replace = way(false, el("b", {}, "Replace"), ": only this file counts from now on");
  const ways = el("div.body", { hidden: true }, way(true, el("b", {}, "Extend"), `: ${state.plan?.synthetic_prices ? "synthetic" : "other"} prices stay where this file has none`), replace);
  const { dialog, go } = confirm("Upload prices", [file, found, asked, options, el("div.actions", {}, again), ways], "Use these prices and re-plan",
    () => post("prices", { ...read.prices, replace: replace.firstChild.checked }));
  go.disabled = true;
  // Enter in an option reads the file again, and must never confirm it.
  dialog.onkeydown = (event) => {
    if (event.key !== "Enter" || !inputs.includes(event.target)) return;
    event.preventDefault();
    event.target.blur();
  };

  function forget() {
    [read, isOutdated] = [null, true];
    go.disabled = ways.hidden = true;
    again.hidden = !file.files[0];
  }

  async function readFile() {
    forget();
    const [chosen] = file.files;
    if (isReading) return;
    if (!chosen) return show(found);
    if (chosen.size > LARGEST_MB * 2 ** 20) return show(found, notice("warning", `${chosen.name} is larger than the limit of ${LARGEST_MB} MB.`));
    show(found, notice("plain", `Reading ${chosen.name}…`));
    [isReading, isOutdated] = [true, false];
    const query = [["name", chosen.name], ...inputs.map((input) => [input.name, input.value.trim()])];
    const answer = await upload("price-file", query, chosen).catch((error) => ({ refusal: error.message }));
    isReading = false;
    if (isOutdated) return readFile();
    if (answer.refusal) {
      show(found, notice("warning", answer.refusal));
      const wanted = inputs.find((input) => input.name === answer.option);
      if (wanted) asked.append(wanted.parentNode);
      return wanted?.focus();
    }
    read = answer;
    show(found, preview(answer, state, found.clientWidth));
    go.disabled = ways.hidden = false;
    again.hidden = true;
  }
}
