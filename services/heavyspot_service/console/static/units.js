// The reader's units. The service converts what is shown; this converts what is typed.
const KEY = "heavyspot-units";
const YEAR_S = 365 * 86_400;

// A page keeps the units in which it was opened, whatever is chosen in another tab.
export const OWN_UNITS = { [KEY]: document.documentElement.dataset.units ?? "" };

export function watchUnits() {
  document.addEventListener("click", ({ target }) => {
    if (!target.matches("button[data-units]")) return;
    document.cookie = `${KEY}=${target.dataset.units}; path=/; max-age=${YEAR_S}; samesite=lax`;
    location.reload();
  });
}

// A figure is read in the unit that its label shows. One that is as the service wrote it
// goes back as the value that it was rounded from.
export function inMetric(field, text = field.value) {
  const units = [...field.closest("label").querySelectorAll("[data-factor]")];
  const unit = units.find((one) => getComputedStyle(one).display !== "none");
  const factor = Number(unit?.dataset.factor ?? 1);
  if (factor === 1) return Number(text);
  const exact = JSON.parse(field.dataset.exact ?? "[]").find(([shown]) => Number(shown) === Number(text));
  return exact?.[1] ?? Number((Number(text) / factor).toPrecision(12));
}
