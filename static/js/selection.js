// Ticking rows of a list: one by one, a range with Shift, the whole page, or everyone who matches.
let last = null;

document.addEventListener("click", ({ target, shiftKey }) => {
  const form = target.matches("[type=checkbox]") && target.closest("[data-selection]");
  if (!form) return;
  const rows = [...form.querySelectorAll("[name=ids]")];
  const { everyone } = form.elements;
  if (!rows.includes(target)) {
    if (target !== everyone || target.checked) for (const row of rows) row.checked = target.checked;
  } else if (shiftKey && rows.includes(last)) {
    const ends = [rows.indexOf(last), rows.indexOf(target)];
    for (const row of rows.slice(Math.min(...ends), Math.max(...ends))) row.checked = target.checked;
  }
  last = target;
  show(form);
});

// After Back the browser restores the ticks, and the list's count arrives late.
for (const name of ["pageshow", "htmx:after:swap"]) {
  addEventListener(name, () => document.querySelectorAll("[data-selection]").forEach(show));
}

function show(form) {
  const rows = form.querySelectorAll("[name=ids]").length;
  const ticked = form.querySelectorAll("[name=ids]:checked").length;
  const { everyone } = form.elements;
  everyone.checked &&= ticked === rows;
  Object.assign(form.querySelector("[data-ticks-page]"), { checked: ticked === rows, indeterminate: ticked % rows > 0 });
  form.querySelector("[data-count]").textContent = document.getElementById("count").textContent.replace(/[^\d,]/g, "");
  form.querySelector("[data-ticked]").textContent = everyone.checked ? "All selected" : `${ticked} selected`;
}
