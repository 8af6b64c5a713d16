// Sending a recording, chosen or dropped, and showing its analysis.
import { send, tell } from "./forms.js";
import { present } from "./live.js";
import { localTime } from "./quantities.js";

export function watchUpload() {
  const form = document.querySelector("[data-upload]");
  form?.addEventListener("submit", () => analyse(form));
  watchDrop(form, () => form.requestSubmit());
}

// A dropped file goes to the card that it fell on, if that takes one, and else to this form.
export function watchDrop(form, dropped = () => {}) {
  if (!form) return;
  const { file, part } = form.elements;
  const chosen = () => {
    part.parentElement.hidden = !/\.mat$/i.test(file.files[0]?.name);
    if (part.parentElement.hidden) part.value = "";
  };
  file.addEventListener("change", chosen);
  // Anywhere on the page, or a near miss would make the browser open the file.
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    const { files } = event.dataTransfer;
    if (!files.length) return;
    event.preventDefault();
    if (files.length > 1) return tell(form, "Drop one file at a time.", { failed: true });
    const into = event.target.closest?.(".card")?.querySelector("[type=file]") ?? file;
    into.files = files;
    chosen();
    dropped();
  });
}

async function analyse(form) {
  if (form.ariaBusy) return;
  const { machine, part, file } = form.elements;
  const [recording] = file.files;
  const shown = document.getElementById("analysis");
  shown.querySelectorAll(".plot").forEach((plot) => window.Plotly?.purge(plot));
  shown.replaceChildren();
  if (recording.size > form.dataset.limitBytes) {
    const limit = `${form.dataset.limitBytes / 1e6} MB`;
    const why = `${recording.name} is over the limit of ${limit}. Use heavyspot analyze for it.`;
    return tell(form, why, { failed: true });
  }
  tell(form, `Analysing ${recording.name}…`);
  const query = new URLSearchParams({ machine: machine.value, name: recording.name, part: part.value });
  const response = await send(form, `${form.getAttribute("action")}?${query}`, {
    method: "POST",
    headers: { accept: "text/html" },
    body: recording,
  });
  if (!response) return;
  shown.innerHTML = await response.text(); // the service's own template, which escapes all text
  tell(form, "");
  // A file that states no time of its own is dated on arrival, and its last change is nearer.
  const when = shown.querySelector("[data-undated]");
  if (when) when.value = localTime(new Date(recording.lastModified), { seconds: true }).replace(" ", "T");
  present(shown);
  shown.focus();
}
