// Tracks input that a request did not carry, so that it can be put back after a swap, or after a reload of the page.
const CONTROLS = "input:not([type=hidden], [type=file]), select, textarea";
const STORED_AS = "unsent-input";
const editedAt = new WeakMap();
let edits = 0;
let wouldLoseInput = false;

export const isTicked = (control) => control.matches("[type=checkbox], [type=radio]");

// `ctx` is htmx's record of a request.
export function unsentIn(region, ctx) {
  const isLeftOut = (control) => !isTicked(control) && (!ctx.sent.names.has(control.name) || control.validity.badInput);
  return [...region.querySelectorAll(CONTROLS)].filter((each) => isLate(each, ctx) || (editedAt.has(each) && isLeftOut(each)));
}

export function putBack({ control, value, checked }, next) {
  if (next.options && ![...next.options].some((each) => each.value === value)) return;
  if (isTicked(next)) next.checked = checked;
  else if (next.value !== value) next.value = value;
  editedAt.set(next, editedAt.get(control) ?? ++edits);
}

function isLate(control, ctx) {
  return editedAt.get(control) > ctx.sent.edits;
}

addEventListener("input", ({ target }) => editedAt.set(target, ++edits), true);

document.addEventListener("htmx:config:request", ({ detail: { ctx } }) => {
  ctx.sent = { edits, names: new Set(ctx.request.body.keys()) };
});

const idsAtLoad = new Set([...document.querySelectorAll(CONTROLS)].map((each) => each.id));

document.addEventListener("htmx:after:request", ({ detail: { ctx } }) => {
  const destination = ctx.hx.redirect;
  if (!destination) return;
  // A form with triggers of its own has saved itself, or is a filter.
  const isWork = (control) => control.form?.method === "post" && !control.form.hasAttribute("hx-trigger");
  const unsent = unsentIn(document, ctx).filter((each) => isLate(each, ctx) || isWork(each));
  const staysHere = new URL(destination, location.href).pathname === location.pathname;
  const kept = unsent.filter((each) => staysHere && each.id && idsAtLoad.has(each.id) && each.type !== "password");
  sessionStorage.setItem(STORED_AS, JSON.stringify(kept.map(({ id, value, checked }) => ({ id, value, checked }))));
  // Of what cannot be kept the browser warns, unless it belongs to a page that was left on purpose.
  wouldLoseInput = unsent.some((each) => !kept.includes(each) && each.value && each.matches("input, textarea") && (staysHere || isLate(each, ctx)));
});

// Added with the page, because Chromium misses a listener that is added just before the page is left.
addEventListener("beforeunload", (event) => {
  if (wouldLoseInput) event.preventDefault();
  wouldLoseInput = false;
});

addEventListener("load", () => {
  const kept = JSON.parse(sessionStorage.getItem(STORED_AS) ?? "[]");
  sessionStorage.removeItem(STORED_AS);
  for (const each of kept) {
    const control = document.getElementById(each.id);
    if (!control) continue;
    putBack(each, control);
    control.dispatchEvent(new Event("input", { bubbles: true }));
  }
});
