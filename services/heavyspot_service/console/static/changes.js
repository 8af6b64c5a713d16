// What a form has changed in a machine file. Only that is sent, so the rest stays as it is written.
import { inMetric } from "./units.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

// `everything` is for a new file. A field that can't be read throws an Error that says why.
export function changesIn(form, { everything = false } = {}) {
  const loose = [...form.querySelectorAll("[data-key]")].filter((one) => !one.closest("[data-row]"));
  const changes = loose
    .filter((field) => (everything ? field.value.trim() : isChanged(field)))
    .map((field) => changeOf([], field));
  for (const table of ["drive", "device"]) {
    const own = loose.filter((field) => field.dataset.key.startsWith(`${table}.`));
    const emptied = own.some(isChanged) && own.every((field) => !field.value.trim());
    if (emptied) changes.push({ path: [table], value: null });
  }
  return [...changes, ...[...form.querySelectorAll("[data-rows]")].flatMap(rowChanges)];
}

function rowChanges(section) {
  const table = section.dataset.rows;
  const rows = [...section.querySelectorAll("[data-row]")];
  const pathOf = (row) => [table, JSON.parse(row.dataset.row)];
  const kept = rows.filter((row) => row.dataset.row && !("removed" in row.dataset));
  const names = kept.map((row) => pathOf(row)[1]);
  const edits = kept.flatMap((row) =>
    fieldsOf(row).filter(isChanged).map((field) => changeOf(pathOf(row), field)),
  );
  // From the last, so that the numbers of the others still hold.
  const removals = rows
    .filter((row) => "removed" in row.dataset)
    .map((row) => ({ path: pathOf(row), value: null }))
    .reverse();
  const additions = rows
    .filter((row) => !row.dataset.row)
    .flatMap((row) => {
      const name = row.querySelector("[data-row-name]")?.value.trim() ?? names.length;
      if (name === "") return [];
      if (names.includes(name)) throw new Error(`Two ${table} are called ${name}.`);
      names.push(name);
      const given = fieldsOf(row).filter((field) => field.value.trim());
      return [{ path: [table, name], value: {} }, ...given.map((one) => changeOf([table, name], one))];
    });
  return [...edits, ...removals, ...additions];
}

const fieldsOf = (row) => [...row.querySelectorAll("[data-key]")];

export function isChanged(field) {
  if ("always" in field.dataset) return true;
  if (!field.options) return field.value !== field.defaultValue;
  return field.value !== ([...field.options].find((one) => one.defaultSelected)?.value ?? "");
}

function changeOf(parent, field) {
  return { path: [...parent, ...field.dataset.key.split(".")], value: valueOf(field) };
}

function valueOf(field) {
  const text = field.value.trim();
  const { kind } = field.dataset;
  if (!text) return null;
  if (kind === "json" || kind === "flag") return JSON.parse(text);
  if (kind === "source") return /^\d+$/.test(text) ? Number(text) : text;
  if (kind === "number") return numberIn(field, text);
  if (kind !== "numbers" && kind !== "holes") return text;
  // 2,5 is never taken for two numbers.
  const numbers = text.split(/[,;]?\s+|;/).map((part) => numberIn(field, part));
  return kind === "holes" && numbers.length === 1 ? numbers[0] : numbers;
}

function numberIn(field, text) {
  if (NUMBER.test(text)) return inMetric(field, text);
  const label = field.closest("label").firstElementChild.textContent.replace(" *", "");
  const list = field.dataset.kind === "number" ? "" : ", and a blank between numbers";
  throw new Error(`${label}: "${text}" is not a number. Use a decimal point, no unit${list}.`);
}
