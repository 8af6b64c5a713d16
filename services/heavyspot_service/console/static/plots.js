// Plotly is large, so it is fetched only by a page that has a plot.
import { inLocalTime } from "./quantities.js";

const CONFIG = { responsive: true, displayModeBar: false };
const drawn = new WeakMap();
let loading;

function plotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), {
      src: "/static/plotly.min.js",
      onload: () => resolve(window.Plotly),
      onerror: reject,
    });
    document.head.append(script);
  });
  return loading;
}

// A plot is drawn while it is in sight, which spares a phone the others.
const inSight = new WeakSet();
const sight = new IntersectionObserver(
  (changes) => {
    for (const { target, isIntersecting } of changes) {
      inSight[isIntersecting ? "add" : "delete"](target);
      if (isIntersecting) draw(target);
    }
  },
  { rootMargin: "400px" },
);

export function drawPlots(root) {
  for (const plot of root.querySelectorAll(".plot")) {
    sight.observe(plot);
    if (inSight.has(plot)) draw(plot);
  }
}

async function draw(plot) {
  let Plotly;
  try {
    Plotly = await plotly();
  } catch {
    loading = undefined; // the next refresh tries again
    return;
  }
  if (!plot.isConnected || drawn.get(plot) === plot.dataset.figure) return;
  drawn.set(plot, plot.dataset.figure);
  const { data, layout } = JSON.parse(inLocalTime(plot.dataset.figure));
  // A zoom outlasts new data. On a touch screen, a drag must scroll the page.
  layout.uirevision = plot.dataset.zoom ?? (location.search || "same");
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  const first = !plot.on;
  await Plotly.react(plot, data, layout, CONFIG);
  const tell = (name, detail) => plot.dispatchEvent(new CustomEvent(name, { bubbles: true, detail }));
  if (first) plot.on?.("plotly_click", ({ points }) => tell("plotclick", { x: points[0].x }));
  tell("plotdrawn");
}

addEventListener("beforeprint", () => document.querySelectorAll(".plot").forEach(draw));
