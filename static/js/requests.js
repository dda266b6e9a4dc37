// What every htmx request shares: the CSRF token, and never failing in silence.
import { clearProblems, toast } from "./toasts.js";

const csrfToken = document.querySelector("meta[name=csrf-token]")?.content;
const { unreachable } = document.getElementById("toasts").dataset;

document.addEventListener("htmx:config:request", ({ detail: { ctx } }) => {
  if (csrfToken) ctx.request.headers["X-CSRF-Token"] = csrfToken;
});

document.addEventListener("htmx:before:response", (event) => {
  const { request, response, sourceElement } = event.detail.ctx;
  const text = decodeURIComponent(response.headers.get("Postwren-Toast") ?? "");
  // A refused form comes back as a fragment. Any other failure must leave the page as it is.
  if (response.status >= 400 && !response.headers.has("Postwren-Fragment")) {
    event.preventDefault();
    const message = text || `The server answered with error ${response.status}. Please try again.`;
    return fail(sourceElement, message, response.status === 401);
  }
  if (request.method !== "GET") clearProblems();
  if (sourceElement.matches("[role=switch]")) sourceElement.defaultChecked = request.wasChecked;
  if (text) toast(text);
});

document.addEventListener("htmx:before:request", ({ detail: { ctx } }) => {
  ctx.request.wasChecked = ctx.sourceElement.checked;
});

document.addEventListener("htmx:error", ({ detail: { ctx } }) => {
  fail(ctx?.sourceElement, unreachable ?? "The server could not be reached. Check your connection and try again.");
});

function fail(source, message, offersSignIn = false) {
  // A control that saves itself goes back to what is stored.
  if (source?.matches("[role=switch]")) source.checked = source.defaultChecked;
  if (source?.matches("select")) for (const option of source.options) option.selected = option.defaultSelected;
  toast(message, { isProblem: true, offersSignIn });
}
