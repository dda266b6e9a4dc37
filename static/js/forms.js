// Small helpers for forms: the browser's time zone, rows to add and remove, files that are too large, and copying.
import { toast } from "./toasts.js";

for (const input of document.querySelectorAll("[data-time-zone]")) {
  input.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
}

document.addEventListener("click", ({ target }) => {
  target.closest("[data-removes-row]")?.parentElement.remove();
  const template = target.closest("[data-adds-row]")?.closest("fieldset").querySelector("template");
  if (template) {
    template.before(template.content.cloneNode(true));
    template.previousElementSibling.querySelector("input").focus();
  }
});

document.addEventListener("change", ({ target }) => {
  if (target.files?.[0]?.size > Number(target.dataset.maxBytes)) {
    toast(`${target.files[0].name} is too large. ${target.dataset.advice ?? "Split it and import each part."}`, { isProblem: true });
    target.value = "";
  }
});

document.addEventListener("click", async ({ target }) => {
  const boxes = target.closest("[data-checks-all]")?.closest("fieldset").querySelectorAll("[type=checkbox]");
  for (const box of boxes ?? []) box.checked = true;
  const source = document.getElementById(target.closest("[data-copies]")?.dataset.copies);
  if (!source) return;
  source.select();
  try {
    await navigator.clipboard.writeText(source.value);
    toast("Copied.");
  } catch {
    toast("It is selected. Copy it with your keyboard."); // Without HTTPS, a page has no clipboard.
  }
});

document.addEventListener("click", ({ target }) => target.closest("[data-closes]")?.closest("dialog").close());
