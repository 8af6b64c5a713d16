// Fetch the page again and again, and say so plainly when that fails.
import { morph } from "./morph.js";
import { drawPlots } from "./plots.js";
import { inLocalTime, localTime } from "./quantities.js";
import { showSide } from "./rotor.js";
import { fillNames } from "./setup.js";
import { OWN_UNITS } from "./units.js";
import { showViewers } from "./viewer.js";

const PATIENCE_MS = 15_000;
// The page of a large plant waits longer, so that watching it takes little of the service's core.
const REST_PER_WORK = 10;
const LONGEST_REST_MS = 20_000;

const lost = document.getElementById("lost");
const everyMs = 1000 * Number(document.body.dataset.everyS ?? 0);
let heard = new Date();
let timer;
let latest = 0;

export function keepLive() {
  if (!everyMs) return;
  timer = setTimeout(refresh, everyMs);
  document.addEventListener("visibilitychange", refresh);
  addEventListener("online", refresh);
  addEventListener("offline", refresh);
  addEventListener("pageshow", (event) => event.persisted && refresh());
}

export async function refresh({ sent = false } = {}) {
  if (!everyMs) return;
  clearTimeout(timer);
  const turn = ++latest;
  if (document.hidden) return;
  const began = performance.now();
  const { text, problem } = await fetchPage();
  if (turn !== latest) return; // a later request knows better
  const restMs = problem ? 0 : REST_PER_WORK * (performance.now() - began);
  timer = setTimeout(refresh, Math.max(everyMs, Math.min(restMs, LONGEST_REST_MS)));
  const fresh = new DOMParser().parseFromString(text ?? "", "text/html");
  const live = fresh.getElementById("live");
  if (!live) return showLost(problem ?? "Something else answers in the service's place.");
  // A form that is being sent shows its own result, or it would clear what is typed on seeing it.
  if (!sent && document.querySelector("form[aria-busy]")) return;
  localiseTimes(live);
  morph(document.getElementById("live"), live);
  present(document);
  heard = new Date();
  lost.hidden = true;
  lost.replaceChildren();
}

export function present(root) {
  localiseTimes(root);
  showSide();
  fillNames();
  drawPlots(root);
  showViewers(root);
}

async function fetchPage() {
  try {
    const response = await fetch(location.href, { headers: OWN_UNITS, signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return { text: await response.text() };
    if (response.status === 401) return { problem: "Your session has ended." };
    if (response.status === 404) return { problem: "The service no longer has this page." };
    return { problem: `The service answers with error ${response.status}.` };
  } catch {
    return { problem: "No connection to the service." };
  }
}

function showLost(problem) {
  const text = `${problem} This page is as it was at ${localTime(heard)}, and may be wrong now. `;
  if (lost.firstChild?.nodeValue === text) return;
  const again = Object.assign(document.createElement("a"), { href: "", textContent: "Reload" });
  lost.replaceChildren(text, again);
  lost.hidden = false;
}

export function localiseTimes(root) {
  for (const time of root.querySelectorAll("time:not([title])")) {
    time.title = time.textContent;
    time.textContent = localTime(new Date(time.dateTime)).slice(0, "day" in time.dataset ? 10 : 16);
  }
  for (const one of root.querySelectorAll("[data-dated]:empty")) {
    one.textContent = inLocalTime(one.dataset.dated);
  }
}
