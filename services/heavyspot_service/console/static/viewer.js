// The views of a machine's evidence. The service draws each; the choices live in the address.
import { drawCursors, placeCursor, snapped } from "./cursors.js";
import { morph } from "./morph.js";
import { drawPlots } from "./plots.js";
import { localiseTimes } from "./live.js";
import { OWN_UNITS } from "./units.js";

const PATIENCE_MS = 30_000;
// Other choices change an axis, and with it what a zoom means.
const KEEP_ZOOM = ["time", "over", "lines"];
const states = new WeakMap();

// A viewer is loaded once, and again when the page says that there is more to see.
export function showViewers(root) {
  for (const frame of root.querySelectorAll("[data-views]")) {
    const viewer = frame.querySelector(".viewer");
    if (!states.has(viewer)) start(frame, viewer);
    const state = states.get(viewer);
    if (state.revision === frame.dataset.revision || viewer.ariaBusy) continue;
    state.revision = frame.dataset.revision;
    load(viewer);
  }
}

function start(frame, viewer) {
  const url = new URL(frame.dataset.views, location.href);
  const linked = !url.searchParams.has("recording");
  if (linked && location.hash.includes("=")) {
    for (const pair of new URLSearchParams(location.hash.slice(1))) url.searchParams.set(...pair);
  }
  states.set(viewer, { url, linked, turn: 0, revision: null });
  viewer.addEventListener("change", ({ target }) => target.name && choose(viewer, { [target.name]: target.value }));
  viewer.addEventListener("input", ({ target }) => target.dataset.cursor && drawCursors(viewer));
  viewer.addEventListener("click", ({ target }) => {
    if (target.name === "view") choose(viewer, { view: target.ariaPressed === "true" ? "" : target.value });
    if (target.dataset.peak) placeCursor(viewer, target.dataset.peak);
  });
  viewer.addEventListener("plotdrawn", () => drawCursors(viewer));
  viewer.addEventListener("plotclick", ({ target: plot, detail: { x } }) => {
    const { cursors, dated } = plot.layout.meta ?? {};
    if (cursors) placeCursor(viewer, snapped(plot, x));
    if (!dated) return;
    const time = new Date(`${x} 00:00`.split(" ").slice(0, 2).join("T")).toISOString();
    choose(viewer, { view: "spectrum", time });
    frame.scrollIntoView();
  });
}

function choose(viewer, choices) {
  const { url, linked } = states.get(viewer);
  for (const [name, value] of Object.entries(choices)) {
    if (value) url.searchParams.set(name, value);
    else url.searchParams.delete(name);
  }
  if (linked) history.replaceState(null, "", `#${url.searchParams}`);
  load(viewer);
}

async function load(viewer) {
  const state = states.get(viewer);
  const turn = ++state.turn;
  const fresh = viewer.cloneNode();
  viewer.ariaBusy = "true";
  const { text, problem } = await fetchView(state.url);
  if (turn !== state.turn) return; // a later choice knows better
  viewer.ariaBusy = null;
  const notice = viewer.parentElement.querySelector(".outcome");
  notice.textContent = problem ?? "";
  if (problem) return void (state.revision = null);
  fresh.innerHTML = text; // the service's own template, which escapes all text
  localiseTimes(fresh);
  const chosen = new Map([...fresh.querySelectorAll("select[name]")].map((menu) => [menu.name, menu.value]));
  const plots = [...viewer.querySelectorAll(".plot")];
  fresh.removeAttribute("data-keep");
  morph(viewer, fresh);
  viewer.dataset.keep = "";
  for (const plot of plots) if (!plot.isConnected) window.Plotly?.purge(plot);
  for (const menu of viewer.querySelectorAll("select[name]")) menu.value = chosen.get(menu.name);
  const zoomed = [...state.url.searchParams].filter(([name]) => !KEEP_ZOOM.includes(name));
  for (const plot of viewer.querySelectorAll(".plot")) plot.dataset.zoom = zoomed.join();
  drawPlots(viewer);
}

async function fetchView(url) {
  try {
    const response = await fetch(url, { headers: OWN_UNITS, signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return { text: await response.text() };
    const { detail } = await response.json().catch(() => ({}));
    return { problem: `This view can't be shown: ${detail ?? `the service answers with error ${response.status}`}.` };
  } catch {
    return { problem: "This view can't be shown: no answer came from the service." };
  }
}
