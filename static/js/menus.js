// Opens and closes the menus, and the navigation on a phone.
document.addEventListener("click", ({ target }) => {
  const toggle = target.closest("[data-toggles]");
  if (toggle) toggle.ariaExpanded = String(toggle.ariaExpanded !== "true");
  for (const menu of document.querySelectorAll(".menu[open]")) menu.open = menu.contains(target);
});

document.addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  const menu = document.querySelector(".menu[open]");
  const toggle = document.querySelector("[data-toggles][aria-expanded=true]");
  if (menu) {
    menu.open = false;
    menu.querySelector("summary").focus();
  } else if (toggle) {
    toggle.ariaExpanded = "false";
    toggle.focus();
  }
});
