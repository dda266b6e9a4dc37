// Asks `hx-confirm` questions in the page's own dialog, with `data-detail` and `data-yes` from the same element.
import { wrappable } from "./text.js";

const dialog = document.getElementById("confirm");

document.addEventListener("htmx:confirm", (event) => {
  const { ctx, issueRequest, dropRequest } = event.detail;
  event.preventDefault();
  if (dialog.open) return dropRequest();
  const { dataset } = ctx.sourceElement;
  const isDeleting = ctx.request.method === "DELETE" || "isGrave" in dataset;
  const yes = dialog.querySelector("[value=yes]");
  dialog.querySelector("#confirm-title").replaceChildren(...wrappable(ctx.confirm));
  dialog.querySelector("#confirm-text").replaceChildren(...wrappable(dataset.detail ?? ""));
  yes.textContent = dataset.yes ?? (isDeleting ? "Delete" : "Confirm");
  yes.classList.toggle("danger", isDeleting);
  dialog.returnValue = "";
  dialog.onclose = () => (dialog.returnValue === "yes" ? issueRequest() : dropRequest());
  dialog.showModal();
});
