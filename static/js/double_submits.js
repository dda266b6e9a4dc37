// A double click has one effect. The server answers a repeated submission key as it did the first time.
const keys = new WeakMap();

document.addEventListener("htmx:config:request", ({ detail: { ctx } }) => {
  const { request, sourceElement, sourceEvent } = ctx;
  if (request.method === "GET") return;
  if (request.body.has("submission_key")) request.body.delete("submission_key");
  if (!["click", "submit"].includes(sourceEvent.type)) return;
  if (!keys.has(sourceElement)) keys.set(sourceElement, crypto.getRandomValues(new Uint32Array(4)).join("-"));
  request.headers["Postwren-Submission-Key"] = keys.get(sourceElement);
});

// Once its answer is on the page, a button may be meant again. A page that is being left has not shown it yet.
document.addEventListener("htmx:before:response", ({ detail: { ctx } }) => {
  if (!ctx.response.headers.has("HX-Redirect")) keys.delete(ctx.sourceElement);
});

// A form that the browser sends itself looks busy too.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (event.defaultPrevented || form.method !== "post") return;
  form.dataset.sending = "";
  setTimeout(() => delete form.dataset.sending, 5000);
});
