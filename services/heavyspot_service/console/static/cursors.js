// Harmonic and sideband cursors on a spectrum. Its last trace is theirs.
import { quantity } from "./quantities.js";

const COLOUR = "#1b5fb0";
const MOST_HARMONICS = 40;
const SIDEBANDS = 5;
const SNAP_SHARE = 0.015; // of the visible range: about a finger's width

function controls(viewer) {
  const box = viewer.querySelector("[data-cursors]");
  const [kind, at, spacing] = box?.querySelectorAll("[data-cursor]") ?? [];
  return box && { kind, at, spacing, output: box.querySelector("output") };
}

export function placeCursor(viewer, at) {
  controls(viewer).at.value = at;
  drawCursors(viewer);
}

export function snapped(plot, at) {
  const [low, high] = plot.layout.xaxis.range;
  // The peaks come the tallest first.
  const near = ([peak]) => Math.abs(peak - at) < SNAP_SHARE * (high - low);
  return plot.layout.meta.cursors.peaks.find(near)?.[0] ?? at;
}

function heightAt({ x, y }, at) {
  const after = x.findIndex((place) => place >= at);
  return Math.max(...y.slice(Math.max(0, after - 1), after + 1));
}

export function drawCursors(viewer) {
  const plot = viewer.querySelector(".plot");
  const cursors = plot?.layout?.meta?.cursors;
  const fields = controls(viewer);
  if (!cursors || !fields) return;
  const sidebands = fields.kind.value === "sidebands";
  fields.spacing.parentElement.hidden = !sidebands;
  const spectra = plot.data.filter((trace) => trace.name !== "cursor");
  const spectrum = spectra.at(-1);
  const at = fields.at.valueAsNumber;
  const spacing = sidebands ? fields.spacing.valueAsNumber || cursors.shaft : at;
  const steps = sidebands
    ? Array.from({ length: 2 * SIDEBANDS + 1 }, (_, index) => index - SIDEBANDS)
    : Array.from({ length: MOST_HARMONICS }, (_, index) => index);
  const shown = steps.filter((step) => at + step * spacing > 0 && at + step * spacing < spectrum.x.at(-1));
  const x = shown.map((step) => at + step * spacing);
  const trace = {
    name: "cursor",
    x,
    y: x.map((place) => heightAt(spectrum, place)),
    text: shown.map((step) => `${sidebands ? (step > 0 ? `+${step}` : step) : step + 1}`),
    mode: "markers+text",
    textposition: "top right",
    textfont: { color: COLOUR, size: 11 },
    marker: { symbol: "square-open", size: 9, color: COLOUR, line: { width: 2 } },
    showlegend: false,
    hoverinfo: "skip",
  };
  window.Plotly.react(plot, [...spectra, trace], plot.layout);
  const said = () => [
    quantity(at, cursors.unit, 4),
    ...(cursors.unit === "X" ? [] : [quantity(at / cursors.shaft, "X")]),
    quantity(cursors.peaks.find(([peak]) => peak === at)?.[1] ?? heightAt(spectrum, at), cursors.sizeUnit),
    ...(sidebands ? [`sidebands ${quantity(spacing, cursors.unit, 4)} apart`] : []),
  ];
  fields.output.value = shown.includes(0) ? said().join(" · ") : "";
}
