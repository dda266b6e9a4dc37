// The short messages at the edge of the page.
import { wrappable } from "./text.js";

const toasts = document.getElementById("toasts");

// A problem stays until it is dismissed or the next change succeeds.
export function toast(text, { isProblem = false, offersSignIn = false } = {}) {
  for (const shown of toasts.children) if (shown.dataset.text === text) return;
  const item = element("div", { className: isProblem ? "toast problem" : "toast" });
  item.dataset.text = text;
  item.appendChild(element("span")).append(...wrappable(text));
  if (offersSignIn) item.append(element("a", { href: "/sign-in", target: "_blank", textContent: "Sign in" }));
  const ariaLabel = toasts.dataset.dismiss ?? "Dismiss";
  item.append(element("button", { textContent: "×", ariaLabel, onclick: () => item.remove() }));
  toasts.append(item);
  if (!isProblem) setTimeout(() => item.remove(), 6000);
}

export function clearProblems() {
  for (const item of toasts.querySelectorAll(".problem")) item.remove();
}

function element(name, properties) {
  return Object.assign(document.createElement(name), properties);
}

if (toasts.dataset.first) toast(toasts.dataset.first);
