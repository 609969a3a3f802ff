// Numbers, and times on the plant's clock, wherever the browser is.

let zone, parts, zoneNames;

export function useZone(timeZone) {
  if (timeZone === zone) return;
  zone = timeZone;
  const two = "2-digit";
  const all = { year: "numeric", month: two, day: two, hour: two, minute: two, second: two };
  parts = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...all });
  zoneNames = new Intl.DateTimeFormat("en-GB", { timeZone, timeZoneName: "short" });
}

/** The instant whose UTC reading is what the plant's clock shows at `time`. */
export function local(time) {
  const at = Object.fromEntries(parts.formatToParts(time).map(({ type, value }) => [type, +value]));
  return Date.UTC(at.year, at.month - 1, at.day, at.hour, at.minute, at.second) + (time % 1000);
}

const words = (time) => new Date(local(time)).toUTCString().replace(",", "").split(" ");
export const clock = (time, seconds = false) => words(time)[4].slice(0, seconds ? 8 : 5);
export const date = (time) => `${+words(time)[1]} ${words(time)[2]}`;
export const day = (time) => `${words(time)[0]} ${date(time)}`;
export const year = (time) => words(time)[3];
export const moment = (time, seconds = false) => `${day(time)} ${clock(time, seconds)}`;
export const zoneName = (time) => zoneNames.formatToParts(time).at(-1).value;
export const dated = (time, seconds = false) =>
  `${day(time)} ${year(time)}, ${clock(time, seconds)} ${zoneName(time)}`;
export const forInput = (time) => new Date(local(time)).toISOString().slice(0, 16);

/** Without the day, if that is the day of `now`. */
export const near = (time, now, seconds = false) =>
  Math.floor(local(time) / 864e5) === Math.floor(local(now) / 864e5)
    ? clock(time, seconds)
    : moment(time, seconds);

const formats = [];

export function fixed(value, digits) {
  formats[digits] ??= new Intl.NumberFormat("en-GB", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
  });
  return formats[digits].format(value).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

/** About four digits. A count or a flag, which has no unit, stays whole. */
export function number(value, unit) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 1e-12 && size < 1e-3)) return value.toExponential(1).replace(/^-/, "−");
  if (!unit && Number.isInteger(value)) return fixed(value, 0);
  return fixed(value, size >= 1000 ? 0 : size >= 10 ? 1 : size >= 0.1 || size < 1e-3 ? 2 : 3);
}

export const amount = (value, unit) => `${number(value, unit)} ${unit}`.trim();
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
