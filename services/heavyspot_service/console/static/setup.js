// The forms that make and edit the plant's files, and the name that every act carries.
import { changesIn, isChanged } from "./changes.js";
import { send, tell } from "./forms.js";
import { OWN_UNITS } from "./units.js";
import { watchDrop } from "./upload.js";

const TYPING_MS = 300;
const NAME = "heavyspot-name";
const JSON_TYPE = { "content-type": "application/json" };
let typing;
let previews = 0;
let saved = false;

export function watchSetup() {
  document.addEventListener("submit", ({ target }) => "edit" in target.dataset && save(target));
  document.addEventListener("input", ({ target }) => {
    if (target.name === "by") remember(target.value);
    else if (target.form?.dataset.preview) previewSoon(target.form);
    if (target.dataset.kind === "model") suggestModels(target.value);
  });
  // Beside a lone button, the name's field shows only when it is pressed and no name is known.
  const askName = ({ target }) => target.closest(".once") && (document.body.dataset.asksName = "");
  document.addEventListener("invalid", askName, { capture: true });
  document.addEventListener("reset", () => setTimeout(fillNames));
  document.addEventListener("click", ({ target }) => {
    if (target.matches("[data-rows] [data-add]")) addRow(target);
    if (target.matches("[data-row] [data-remove]")) removeRow(target);
  });
  addEventListener("beforeunload", (event) => !saved && isUnsaved() && event.preventDefault());
  addEventListener("hashchange", openSection);
  watchDrop(document.querySelector("[data-edit=recording]"));
  openSection();
}

export function fillNames() {
  for (const field of document.querySelectorAll("input[name=by]")) {
    if (field.value && field === document.activeElement) continue;
    field.value = localStorage.getItem(NAME) ?? "";
  }
}

function remember(name) {
  localStorage.setItem(NAME, name);
  fillNames();
}

function openSection() {
  const section = document.getElementById(location.hash.slice(1));
  if (section?.matches("details")) section.open = true;
}

function isUnsaved() {
  const fields = [...document.querySelectorAll("#editor [data-key], #text-form textarea")];
  return fields.some(isChanged) || document.querySelector("[data-removed], [data-row-name]");
}

function addRow(button) {
  const blank = button.previousElementSibling;
  const row = blank.content.firstElementChild.cloneNode(true);
  blank.before(row);
  row.querySelector("input").focus();
}

function removeRow(button) {
  const { form } = button;
  const row = button.closest("[data-row]");
  if (row.dataset.row) {
    button.textContent = row.toggleAttribute("data-removed") ? "Keep it" : "Remove";
  } else row.remove();
  previewSoon(form);
}

function previewSoon(form) {
  tell(form, ""); // now, since the preview may come after a refusal to save
  clearTimeout(typing);
  typing = setTimeout(preview, TYPING_MS, form);
}

// While there is a mistake, the last good sketch stays.
async function preview(form) {
  const shown = document.getElementById("preview");
  const turn = ++previews;
  try {
    const body = JSON.stringify({ changes: changesIn(form) });
    const headers = { ...JSON_TYPE, ...OWN_UNITS };
    const response = await fetch(form.dataset.preview, { method: "POST", headers, body });
    const text = await response.text();
    if (turn !== previews || !response.ok) return;
    const sketch = shown.querySelector("[data-sketch]");
    shown.innerHTML = text; // the service's own template, which escapes all text
    if (!shown.querySelector("[data-sketch]")) shown.prepend(sketch);
  } catch (error) {
    if (!(error instanceof TypeError)) tell(form, error.message, { failed: true });
  }
}

async function suggestModels(text) {
  const response = await fetch(`/api/v1/bearings?${new URLSearchParams({ q: text })}`).catch(() => {});
  const names = response?.ok ? Object.keys(await response.json()) : [];
  document.getElementById("models-list").replaceChildren(...names.map((name) => new Option("", name)));
}

function named(form) {
  const given = [...new FormData(form)].filter(([, value]) => typeof value === "string" && value);
  return Object.fromEntries(given);
}

function fileOf(form) {
  const [file] = form.elements.file.files;
  const { limitBytes } = form.dataset;
  if (file.size > limitBytes) throw new Error(`${file.name} is over the limit of ${limitBytes / 1e6} MB.`);
  return file;
}

const REQUESTS = {
  keys(form) {
    const changes = changesIn(form);
    if (!changes.length) throw new Error("Nothing has been changed.");
    const by = localStorage.getItem(NAME) ?? "";
    return { method: "PATCH", headers: JSON_TYPE, body: JSON.stringify({ by, changes }) };
  },
  new(form) {
    const changes = changesIn(form, { everything: true });
    return { method: "POST", headers: JSON_TYPE, body: JSON.stringify({ ...named(form), changes }) };
  },
  text: ({ elements: { text, by } }) => ({ method: "PUT", body: text.value, query: { by: by.value } }),
  undo: () => ({ method: "POST" }),
  catalogue: (form) => ({ method: "PUT", body: fileOf(form), query: named(form) }),
  recording(form) {
    const body = fileOf(form);
    const modified = new Date(body.lastModified).toISOString();
    const query = { ...named(form), file: body.name, modified, keep: form.elements.keep.checked };
    tell(form, `Reading ${body.name}…`);
    return { method: "POST", body, query };
  },
};

async function save(form) {
  const { edit, version, then } = form.dataset;
  let request;
  try {
    request = REQUESTS[edit](form);
  } catch (error) {
    return tell(form, error.message, { failed: true });
  }
  const { query, headers, ...options } = request;
  const response = await send(form, `${form.getAttribute("action")}?${new URLSearchParams(query)}`, {
    ...options,
    headers: { ...headers, ...(version && { "if-match": `"${version}"` }) },
  });
  if (!response) return;
  const { id = "" } = await response.json().catch(() => ({}));
  saved = true;
  form.ariaBusy = "true";
  location.assign(then.replace("{id}", encodeURIComponent(id)));
}
