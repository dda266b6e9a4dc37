// The template editor: a starter for each format, and a warning before unsaved work is lost.
const editor = () => document.querySelector("[data-starters]");

document.addEventListener("input", ({ target }) => {
  const form = target.closest("[data-starters]");
  if (!form) return;
  form.dataset.unsaved = "true";
  const starters = JSON.parse(form.dataset.starters);
  const { body } = form.elements;
  const isUntouched = !body.value.trim() || Object.values(starters).includes(body.value);
  if (target.name === "format" && isUntouched) body.value = starters[target.value];
});

document.addEventListener("htmx:before:response", ({ detail: { ctx } }) => {
  if (editor() && ctx.response.headers.has("HX-Redirect")) delete editor().dataset.unsaved;
});

addEventListener("beforeunload", (event) => {
  if (editor()?.dataset.unsaved) event.preventDefault();
});
