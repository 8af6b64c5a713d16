// How the scripts write a quantity or a time. Values come from the service in the unit shown.
const INSTANT = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g;

export function quantity(value, unit, figures = 3) {
  const rounded = Math.abs(value) >= 10 ** figures ? Math.round(value) : +value.toPrecision(figures);
  const text = rounded.toLocaleString("en", { maximumFractionDigits: 12 });
  return unit === "X" ? `${text}X` : `${text} ${unit}`.trim();
}

export function localTime(date, { seconds = false } = {}) {
  return new Date(date - 60_000 * date.getTimezoneOffset())
    .toISOString()
    .slice(0, seconds ? 19 : 16)
    .replace("T", " ");
}

// Plotly knows no time zones, so each instant in a text is rewritten as the reader's wall clock.
export function inLocalTime(text) {
  const known = new Map();
  return text.replace(INSTANT, (instant) => {
    if (!known.has(instant)) known.set(instant, localTime(new Date(instant), { seconds: true }));
    return known.get(instant);
  });
}
