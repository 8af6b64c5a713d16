// The side from which a rotor is seen, and the lines in which weights are entered.
// The side is this browser's own: nobody elsewhere can turn a drawing round under a fitter's eyes.
import { inMetric } from "./units.js";

const SAME_HOLE_DEG = 0.06;
const key = `side of ${document.querySelector("main").dataset.machine}`;
let side = "drive-end";

export function watchRotor() {
  try {
    if (localStorage.getItem(key) === "non-drive-end") side = "non-drive-end";
  } catch {
    // Without storage, the side lasts as long as the page.
  }
  document.addEventListener("input", ({ target }) => {
    const row = target.closest(".weight-row");
    if (target.name === "side") chooseSide(target.value);
    else if (row) linkHoleAndAngle(row, target);
  });
  document.addEventListener("click", ({ target }) => {
    const plane = target.closest("fieldset[data-plane]");
    if (target.matches("[data-add-row]")) {
      const row = plane.querySelector("template").content.firstElementChild.cloneNode(true);
      target.before(row);
      row.querySelector("input").focus();
    } else if (target.matches("[data-drop-row]")) {
      target.closest(".weight-row").remove();
      plane.querySelector("[data-add-row]").focus();
    }
  });
}

function chooseSide(chosen) {
  side = chosen;
  showSide();
  try {
    localStorage.setItem(key, side);
  } catch {
    // As above.
  }
}

// Both views are in the page, each with its own caption, so they can't disagree.
export function showSide() {
  document.documentElement.dataset.seenFrom = side;
  for (const radio of document.querySelectorAll("[name=side]")) radio.checked = radio.value === side;
}

function linkHoleAndAngle(row, changed) {
  const hole = row.querySelector("[data-hole]");
  const angle = row.querySelector("[data-field=angle]");
  if (changed === hole) angle.value = hole.value;
  if (changed === angle && hole) {
    const apart = ({ value }) => 180 - Math.abs((Math.abs(angle.valueAsNumber - value) % 360) - 180);
    hole.value = [...hole.options].find((o) => o.value && apart(o) < SAME_HOLE_DEG)?.value ?? "";
  }
}

export function weightsIn(form) {
  return [...form.querySelectorAll(".weight-row")].map((row) => {
    const weight = { plane: row.closest("[data-plane]").dataset.plane };
    for (const field of row.querySelectorAll("[data-field]")) {
      const { dataset, value } = field;
      weight[dataset.field] = "json" in dataset ? JSON.parse(value) : inMetric(field);
    }
    return weight;
  });
}
