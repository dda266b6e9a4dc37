// The editors' toolbar. It types as the author would, so that Undo works.
import { inHtmlBody, inMjmlColumn, outsideMarkup, takesMjmlText } from "./placing.js";

const PREFIX = /^(#{1,6} |[-*] |\d+\. |> )/;
let lastUsed = null;
// The subject or the preview text, if the cursor was there after it was last in a body.
let lastLine = null;

const TOOLS = {
  heading: () => prefixLines((_, line) => (line.startsWith("## ") ? "# " : line.startsWith("# ") ? "" : "## ")),
  bullets: () => prefixLines((_, line) => (line.startsWith("- ") ? "" : "- ")),
  numbers: () => prefixLines((index, line) => (/^\d+\. /.test(line) ? "" : `${index + 1}. `)),
  quote: () => prefixLines((_, line) => (line.startsWith("> ") ? "" : "> ")),
  bold: () => surround("**"),
  italic: () => surround("*"),
  link: () => askForLink("Add a link", (link) => type(link)),
  button: () => askForLink("Add a button", (link) => typeParagraph(`${link}{.button}`)),
  picture: () => document.getElementById("picture-dialog").showModal(),
};

// A field that is only tabbed through, on the way to the toolbar, is not where the cursor was.
let isTabbing = false;
let beforeTabbingIn = null;

document.addEventListener("keydown", ({ key }) => {
  if (key === "Shift") return;
  isTabbing = key === "Tab";
  if (isTabbing && beforeTabbingIn) [lastUsed, lastLine] = beforeTabbingIn;
  beforeTabbingIn = null;
});

for (const name of ["pointerdown", "input"]) document.addEventListener(name, () => ([isTabbing, beforeTabbingIn] = [false, null]));

document.addEventListener("focusin", ({ target }) => {
  beforeTabbingIn = isTabbing ? [lastUsed, lastLine] : null;
  if (target.matches("[data-written]")) [lastUsed, lastLine] = [target, null];
  if (target.matches("[data-takes-variables]")) lastLine = target;
});

document.addEventListener("click", ({ target }) => {
  TOOLS[target.closest("[data-tool]")?.dataset.tool]?.();
  const { inserts, label } = target.dataset;
  if (!inserts) return;
  target.closest("details").open = false;
  if (lastLine?.offsetParent) type(inserts, lastLine);
  else if (format() === "markdown") type(label ? `[${label}](${inserts})` : inserts);
  else typeInMarkup(label ? `<a href="${inserts}">${label}</a>` : inserts);
});

document.addEventListener("keydown", (event) => {
  const tool = (event.ctrlKey || event.metaKey) && { b: "bold", i: "italic", k: "link" }[event.key];
  if (!tool || !event.target.matches("[data-written]") || format() !== "markdown") return;
  event.preventDefault();
  TOOLS[tool]();
});

document.addEventListener("htmx:after:swap", () => {
  const picture = document.querySelector("[data-uploaded]");
  if (!picture) return;
  const { uploaded, alt } = picture.dataset;
  picture.closest("form").reset();
  picture.closest("dialog").close();
  picture.remove();
  const attributes = `src="${uploaded}" alt="${alt.replace(/[&"<>{]/g, (sign) => `&#${sign.charCodeAt(0)};`)}"`;
  const { value, selectionEnd: cursor } = area();
  if (format() === "markdown") typeParagraph(`![${literal(alt)}](${uploaded})`);
  else if (format() === "mjml") typeAt(...inMjmlColumn(value, cursor, `<mj-image ${attributes} />`));
  else typeAt(inHtmlBody(value, outsideMarkup(value, cursor)), `<img ${attributes} style="max-width: 100%">`);
});

function area() {
  if (lastUsed?.offsetParent) return lastUsed;
  const first = document.querySelector("[data-written]");
  first.selectionStart = first.value.length;
  return (lastUsed = first);
}

function format() {
  return area().form.elements.format.value;
}

function selected() {
  return area().value.slice(area().selectionStart, area().selectionEnd);
}

function literal(text) {
  return text.replace(/[[\]\\]/g, "\\$&");
}

function type(text, field = area()) {
  field.focus();
  document.execCommand("insertText", false, text);
}

function typeAt(place, text) {
  area().setSelectionRange(place, place);
  type(text);
}

// At the cursor, unless no reader would see it there.
function typeInMarkup(text) {
  const { value, selectionEnd: cursor } = area();
  const isMjml = format() === "mjml";
  if (isMjml ? takesMjmlText(value, cursor) : inHtmlBody(value, cursor) === cursor) type(text);
  else if (isMjml) typeAt(...inMjmlColumn(value, cursor, `<mj-text>${text}</mj-text>`));
  else typeAt(inHtmlBody(value, cursor), text);
}

function typeParagraph(text) {
  const before = area().value.slice(0, area().selectionStart);
  const after = area().value.slice(area().selectionEnd);
  const gap = (breaks) => "\n".repeat(Math.max(0, 2 - breaks.length));
  type((before ? gap(before.match(/\n{0,2}$/)[0]) : "") + text + gap(after.match(/^\n{0,2}/)[0]));
}

// Line by line, and inside a list's or a heading's own mark. One star is italic, two are bold, and three are both.
function surround(mark) {
  const { value, selectionStart: start, selectionEnd: end } = area();
  const stars = Math.min(value.slice(0, start).match(/\**$/)[0].length, value.slice(end).match(/^\**/)[0].length);
  const text = selected();
  const isMarked = mark === "*" ? stars % 2 === 1 : stars >= 2;
  if (isMarked) area().setSelectionRange(start - mark.length, end + mark.length);
  const marked = text.replace(/^([ \t]*(?:#{1,6} |[-*] |\d+\. |> )?)(.*\S)/gm, `$1${mark}$2${mark}`) || mark + mark;
  type(isMarked ? text : marked);
  const moved = isMarked ? start - mark.length : start + mark.length;
  if (isMarked || marked === mark + text + mark) area().setSelectionRange(moved, moved + text.length);
}

function prefixLines(prefixFor) {
  const { value, selectionStart, selectionEnd } = area();
  const end = `${value}\n`.indexOf("\n", Math.max(selectionStart, selectionEnd - 1));
  area().setSelectionRange(value.slice(0, selectionStart).lastIndexOf("\n") + 1, end);
  const lines = selected().split("\n");
  type(lines.map((line, index) => prefixFor(index, line) + line.replace(PREFIX, "")).join("\n"));
}

function askForLink(title, insert) {
  const dialog = document.getElementById("link-dialog");
  const form = dialog.querySelector("form");
  const { text, url } = form.elements;
  dialog.querySelector("h2").textContent = title;
  [text.value, url.value] = [selected(), ""];
  form.onsubmit = (event) => {
    event.preventDefault();
    dialog.close();
    insert(`[${literal(text.value)}](${destination(url.value.trim())})`);
  };
  dialog.showModal();
  (text.value ? url : text).focus();
}

// Adds what people leave out, and encodes what would end a Markdown link. Liquid stays as it is.
function destination(typed) {
  const hasScheme = /^([a-z][a-z+-]*:(?!\d+(\/|$))|tel:|\{\{|#)/i.test(typed);
  const whole = hasScheme ? typed : /^[^/]+@[^/]+$/.test(typed) ? `mailto:${typed}` : `https://${typed}`;
  return whole.replace(/\{\{.*?\}\}|[ ()]/g, (found) => ({ " ": "%20", "(": "\\(", ")": "\\)" })[found] ?? found);
}
