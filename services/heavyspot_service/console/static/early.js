// On a slow link, a page can be used before its modules have come. This runs before the page has a
// field, holds what is done meanwhile, and does it again once the modules listen.
{
  const starting = new AbortController();
  const on = (type, hear) => document.addEventListener(type, hear, { signal: starting.signal });
  const entries = [];
  // By button or form, so that a second, impatient press counts once.
  const acts = new Map();

  function hold(event, control, act) {
    event.preventDefault();
    acts.set(control, act);
  }

  on("change", (event) => entries.push(event));
  on("input", (event) => {
    entries.push(event);
    // A press holds for the fields as they stood.
    for (const control of acts.keys()) {
      if (control.type === "submit" && control.form === event.target.form) acts.delete(control);
    }
  });
  // Held at the press, or the browser would refuse a form for the name that is yet to be filled in.
  on("click", (event) => {
    const button = event.target.closest("button");
    if (button) hold(event, button, () => button.click());
  });
  on("submit", (event) => hold(event, event.target, () => event.target.requestSubmit()));
  on("dragover", (event) => event.preventDefault());
  on("drop", (event) => {
    const dataTransfer = new DataTransfer();
    for (const file of event.dataTransfer.files) dataTransfer.items.add(file);
    const again = new DragEvent("drop", { bubbles: true, dataTransfer });
    if (dataTransfer.files.length) hold(event, document, () => event.target.dispatchEvent(again));
  });

  on("listening", () => {
    starting.abort();
    for (const { type, target } of entries) target.dispatchEvent(new Event(type, { bubbles: true }));
  });
  document.addEventListener("presented", () => acts.forEach((act) => act()));
}
