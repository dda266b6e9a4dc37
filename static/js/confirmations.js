// Shows a question that the server asks in place of acting, and repeats the request once it is confirmed.
// See app/web/forms/confirmations.py.
document.addEventListener("htmx:config:request", ({ detail: { ctx } }) => {
  ctx.request.headers["Postwren-Confirmed"] ??= "nothing";
});

document.addEventListener("htmx:after:request", (event) => {
  const { request, response, text, sourceElement: source } = event.detail.ctx;
  const digest = response.headers.get("Postwren-Question");
  if (!digest) return;
  event.preventDefault();
  if (document.querySelector("dialog[open]")) return;
  // On a slow link, an arrow key may have moved it on meanwhile.
  if (source.matches("select") && source.value !== request.body.get(source.name)) return setTimeout(() => htmx.trigger(source, "change"));
  document.body.insertAdjacentHTML("beforeend", text);
  const dialog = document.body.lastElementChild;
  dialog.onclose = () => {
    const values = Object.fromEntries(new FormData(dialog.querySelector("form")));
    dialog.remove();
    if (dialog.returnValue === "yes") {
      // After a second question, the address may still hold the answer to the first one's checkbox.
      const action = new URL(request.action, location.href);
      for (const box of dialog.querySelectorAll("input")) action.searchParams.delete(box.name);
      htmx.ajax(request.method, action.pathname + action.search, { source, values, headers: { "Postwren-Confirmed": digest } });
    } else if (source.matches("select")) {
      for (const option of source.options) option.selected = option.defaultSelected;
    }
  };
  dialog.showModal();
});
