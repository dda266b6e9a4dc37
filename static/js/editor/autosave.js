// A draft that saves itself: what its state is, another try after a failure, and a word when its window closes.
const form = document.querySelector("[data-autosaves]");

if (form) {
  const state = document.getElementById("saving");
  let edits = 0;
  let goingTo = null;

  // A link that is followed right after typing waits for the save.
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[href]:not([target])");
    if (!link || !form.dataset.unsaved || goingTo || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    goingTo = link.href;
    htmx.trigger(form, "retry");
  });

  form.addEventListener("input", () => {
    edits += 1;
    state.textContent = "Saving…";
  });

  form.addEventListener("htmx:before:request", ({ detail: { ctx } }) => {
    ctx.request.edits = edits;
  });

  form.addEventListener("htmx:finally:request", ({ detail: { ctx } }) => {
    const isStored = ctx.response?.status < 400;
    if (ctx.request.edits === undefined) return; // It waits behind another.
    if (isStored && ctx.request.edits === edits) delete form.dataset.unsaved;
    else if (isStored) state.textContent = "Saving…";
    else if (ctx.response?.status !== 422) {
      state.textContent = "Not saved yet. Trying again…";
      setTimeout(() => form.dataset.unsaved && htmx.trigger(form, "retry"), 4000);
    }
    if (goingTo && (!isStored || !form.dataset.unsaved)) {
      location.assign(goingTo);
      goingTo = null;
    }
  });

  addEventListener("pagehide", () => {
    const farewell = new URLSearchParams({ is_leaving: "true" });
    for (const input of form.querySelectorAll("#window input")) farewell.append(input.name, input.value);
    navigator.sendBeacon(document.getElementById("company").getAttribute("hx-post"), farewell);
  });
}
