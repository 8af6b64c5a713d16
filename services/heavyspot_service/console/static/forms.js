// A form goes to its action as JSON. One with `data-filter` changes the page's address instead.
import { refresh } from "./live.js";
import { weightsIn } from "./rotor.js";
import { inMetric, OWN_UNITS } from "./units.js";

const TYPING_MS = 200;
const PATIENCE_MS = 60_000;
const UNCONFIRMED = 428;
let typing;

export function watchForms() {
  document.addEventListener("submit", (event) => {
    event.preventDefault();
    const form = event.target;
    if ("filter" in form.dataset) filter(form);
    else if (!("upload" in form.dataset || "edit" in form.dataset)) submit(form, event.submitter);
  });
  document.addEventListener("input", ({ target, target: { form } }) => {
    // A confirmation holds for the weights as they stood.
    const confirmed = form?.elements.confirmed;
    if (confirmed && target !== confirmed && target.name !== "by") confirmed.checked = false;
    if (!form || !("filter" in form.dataset)) return;
    clearTimeout(typing);
    typing = setTimeout(filter, TYPING_MS, form);
  });
}

function putInAddress(form) {
  const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
  history.replaceState(null, "", location.pathname + (`${query}` && `?${query}`));
}

function filter(form) {
  putInAddress(form);
  refresh();
}

export function tell(form, text, { failed = false } = {}) {
  const outcome = form.querySelector(".outcome");
  if (!outcome) return;
  outcome.textContent = text;
  outcome.classList.toggle("failed", failed);
}

// Return the response if it is good. Otherwise say why in the form, and leave its fields alone.
export async function send(form, url, options) {
  if (form.ariaBusy) return null; // a second tap must not fit the weights twice
  form.ariaBusy = "true";
  let why = "No answer came from the service. Check whether it was done before you try again.";
  try {
    const response = await fetch(url, { ...options, headers: { ...options.headers, ...OWN_UNITS } });
    if (response.ok) return response;
    const { detail } = await response.json().catch(() => ({}));
    form.querySelector(".outcome")?.classList.toggle("asks", response.status === UNCONFIRMED);
    why = `Not done: ${detail ?? `the service answers with error ${response.status}`}.`;
    if (response.status === UNCONFIRMED) why = `Not recorded yet: ${detail}. Mend it, or confirm it.`;
  } catch {
    // `why` says it.
  } finally {
    form.ariaBusy = null;
  }
  tell(form, why, { failed: true });
  return null;
}

async function submit(form, button) {
  tell(form, "");
  const url = button?.getAttribute("formaction") ?? form.getAttribute("action");
  const response = await send(form, url, {
    method: form.dataset.method ?? "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(bodyOf(form, button)),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (!response) return;
  const { then, done = "" } = form.dataset;
  if (then) {
    const { id } = await response.json().catch(() => ({}));
    return location.assign(id ? then.replace("{id}", id) : then);
  }
  const hadFocus = form.contains(document.activeElement);
  form.ariaBusy = "true";
  await refresh({ sent: true });
  form.ariaBusy = null;
  form.reset();
  tell(form, done);
  // The form's step is over, and the next one starts at the top.
  if (!form.isConnected && hadFocus) document.getElementById("main").focus({ preventScroll: true });
  if (!form.isConnected) document.getElementById("step")?.scrollIntoView({ block: "center" });
}

function bodyOf(form, button) {
  const body = form.querySelector("[data-weights]") ? { weights: weightsIn(form) } : {};
  for (const field of form.querySelectorAll("[name]")) {
    const { name, type, value, checked, dataset } = field;
    if (dataset.for && dataset.for !== button?.value) continue;
    if ("list" in dataset) body[name] = [...(body[name] ?? []), ...(checked ? [value] : [])];
    else if (type === "checkbox") body[name] = checked;
    else if (value === "") continue;
    else if (type === "number") body[name] = inMetric(field);
    else if (type === "datetime-local") body[name] = new Date(value).toISOString();
    else body[name] = "json" in dataset ? JSON.parse(value) : value;
  }
  return body;
}
