"use strict";

// A time axis is a list of local labels, so that a clock change neither folds nor tears it.
// Ticks go on the roundest times that fit into the visible range.
function ticks(times, [low, high], widthPx) {
  const visible = times.roundness
    .map((roundness, index) => ({ roundness, index }))
    .filter(({ index }) => low <= index && index <= high);
  const most = Math.max(3, widthPx / 75);
  let chosen = visible;
  for (let least = 1; chosen.length > most; least++) {
    const rounder = visible.filter(({ roundness }) => roundness >= least);
    chosen = rounder.length ? rounder : chosen.filter((_, place) => place % 2 === 0);
  }
  return {
    "xaxis.tickvals": chosen.map(({ index }) => index),
    "xaxis.ticktext": chosen.map(({ index }) => {
      const [weekday, day, month, year, clock] = times.labels[index].split(" ");
      if (clock !== "00:00") return clock;
      return high - low > 2000 ? `${day} ${month}<br>${year}` : `${weekday}<br>${day} ${month}`;
    }),
  };
}

// A legend that wraps, as on a phone, pushes the panels below it down.
function makeRoomForLegends(chart) {
  const { meta, margin } = chart.layout;
  const suffixes = Array.from({ length: meta.panels }, (_, place) => (place ? place + 1 : ""));
  const rooms = suffixes.map((suffix) =>
    Math.max(meta.legend_px, 16 + +chart.querySelector(`.legend${suffix} .bg`)?.getAttribute("height") || 0));
  const height = rooms.reduce((sum, room) => sum + room + meta.panel_px, 0);
  if (height + margin.b === chart.layout.height) return;
  const changes = { height: height + margin.b };
  let left = height;
  suffixes.forEach((suffix, place) => {
    const top = (left -= rooms[place]) / height, bottom = (left -= meta.panel_px) / height;
    changes[`yaxis${suffix}.domain`] = [Math.max(bottom, 0), top];
    changes[`legend${suffix}.y`] = top;
  });
  chart.style.height = `${changes.height}px`;
  Plotly.relayout(chart, changes);
}

for (const chart of document.querySelectorAll(".chart")) {
  const { traces, layout, times } = JSON.parse(chart.nextElementSibling.textContent);
  layout.font = { family: "system-ui, sans-serif", size: 13, color: "#1f2933" };
  if (times) traces.forEach((trace) => (trace.x = times.labels));
  Plotly.newPlot(chart, traces, layout, { responsive: true, displaylogo: false }).then(() => {
    if (layout.meta?.panels) new ResizeObserver(() => setTimeout(makeRoomForLegends, 300, chart)).observe(chart);
    if (!times) return;
    const retick = () => Plotly.relayout(chart, ticks(times, chart.layout.xaxis.range, chart.clientWidth));
    chart.on("plotly_relayout", (change) => "xaxis.tickvals" in change || retick());
    retick();
  });
}
