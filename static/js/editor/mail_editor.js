// The editors: a starter for each format, a preview that keeps its place, and a warning before unsaved work is lost.
const editor = () => document.querySelector("[data-starters]");

document.addEventListener("input", ({ target }) => {
  const form = target.closest("[data-starters]");
  if (!form) return;
  form.dataset.unsaved = "true";
  const starters = JSON.parse(form.dataset.starters);
  const { body, body_b, subject, subject_b } = form.elements;
  const isUntouched = !body.value.trim() || Object.values(starters).includes(body.value);
  if (target.name === "format" && isUntouched) body.value = starters[target.value];
  if (target.name === "tested" && target.value === "subject") subject_b.value ||= subject.value;
  if (target.name === "tested" && target.value === "content") body_b.value ||= body.value;
});

// The preview shows the version that is being written.
document.addEventListener("focusin", ({ target }) => {
  const version = { subject: 0, body: 0, subject_b: 1, body_b: 1 }[target.name];
  document.querySelector(`[name=version][value="${version}"]:not(:checked)`)?.click();
});

let scrolled = 0;

document.addEventListener(
  "load",
  ({ target }) => {
    const mail = target.matches?.(".device iframe") && target.contentWindow;
    if (!mail) return;
    mail.scrollTo(0, scrolled);
    mail.addEventListener("scroll", () => (scrolled = mail.scrollY));
  },
  true,
);

document.addEventListener("htmx:before:response", ({ detail: { ctx } }) => {
  if (editor() && ctx.response.headers.has("HX-Redirect")) delete editor().dataset.unsaved;
});

addEventListener("beforeunload", (event) => {
  if (editor()?.dataset.unsaved) event.preventDefault();
});
