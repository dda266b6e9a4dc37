// A swap never costs input or a click, however late the answer comes.
//
// A control is the same before and after a swap if it has the same id. Without ids, it must do the same thing.
import { isTicked, putBack, unsentIn } from "./unsent_input.js";

const IDENTIFYING = ["name", "hx-get", "hx-post", "hx-delete", "hx-vals"];

function counterpart(element, root) {
  if (element.id) return root.querySelector(`${element.tagName}#${CSS.escape(element.id)}`);
  const names = isTicked(element) ? [...IDENTIFYING, "value"] : IDENTIFYING;
  const isAlike = (other) => names.every((name) => other.getAttribute(name) === element.getAttribute(name));
  const alike = [...root.querySelectorAll(element.tagName)].filter(isAlike);
  return alike.length === 1 ? alike[0] : null;
}

// Input that the request did not carry is put back after the swap.
document.addEventListener("htmx:before:swap", ({ detail: { ctx, tasks } }) => {
  for (const task of tasks.filter(({ target }) => target instanceof Element)) {
    const unsent = unsentIn(task.target, ctx);
    task.unsent = unsent.map((control) => ({ control, value: control.value, checked: control.checked }));
    for (const control of unsent) {
      // Keeping the very element keeps its cursor, and half a date.
      const next = control.id && !isTicked(control) && counterpart(control, task.fragment);
      if (next?.matches?.("input, textarea") && next.type === control.type && !task.swapSpec.style.endsWith("Morph")) {
        next.setAttribute("hx-preserve", "");
      }
    }
    if (unsent.includes(document.activeElement)) {
      for (const each of task.fragment.querySelectorAll("[autofocus]")) each.autofocus = false;
    }
  }
});

document.addEventListener("htmx:before:settle", ({ detail: { task } }) => {
  for (const kept of task.unsent ?? []) {
    const next = kept.control.isConnected ? kept.control : counterpart(kept.control, task.target);
    if (next?.type === kept.control.type) putBack(kept, next);
  }
});

// An answer waits while a button is held down, or the click would end on another element than it began on.
let released = null;

addEventListener(
  "pointerdown",
  ({ target }) => {
    if (!target.closest("a, button, label, summary, [type=checkbox], [type=radio]")) return;
    released = new Promise((resolve) => {
      for (const name of ["click", "pointercancel"]) addEventListener(name, () => setTimeout(resolve), { once: true, capture: true });
      setTimeout(resolve, 1500);
    });
  },
  true,
);

// What is done in a part of the page that an answer will replace waits for that answer, and is then done anew.
// So does sending a form that holds such a part.
const underWay = new Set();

document.addEventListener("htmx:before:request", ({ detail: { ctx } }) => {
  const send = ctx.fetch;
  ctx.fetch = async (...request) => {
    const response = await send(...request);
    await released;
    return response;
  };
  if (ctx.request.method !== "GET" && ctx.swap.startsWith("outer")) underWay.add(Object.assign(ctx, { waiting: [] }));
});

document.addEventListener("htmx:config:request", (event) => {
  const { sourceElement: source, sourceEvent: { type, submitter } } = event.detail.ctx;
  const ahead = [...underWay].find(({ target }) => target?.contains(source) || (type === "submit" && source.contains(target)));
  if (!ahead || !["click", "submit", "change"].includes(type)) return;
  event.preventDefault();
  const action = { source, type, submitter };
  const isSame = (other) => Object.keys(action).every((key) => other[key] === action[key]);
  const first = { source: ahead.sourceElement, type: ahead.sourceEvent.type, submitter: ahead.sourceEvent.submitter };
  const isRepeat = type !== "change" && isSame(first);
  if (!isRepeat && !ahead.waiting.some(isSame)) ahead.waiting.push(action);
});

document.addEventListener("htmx:finally:request", ({ detail: { ctx } }) => {
  // After a failure or a refusal, its user must see that first.
  if (underWay.delete(ctx) && ctx.status === "swapped" && ctx.response.status < 400) setTimeout(redo, 0, ctx.waiting);
});

async function redo(actions) {
  const present = (element) => (element.isConnected ? element : counterpart(element, document));
  for (const { source, type, submitter } of actions) {
    if (submitter) present(submitter)?.click();
    else if (present(source)) htmx.trigger(present(source), type);
    await new Promise((resolve) => setTimeout(resolve)); // So that the next one finds this one under way.
  }
}
