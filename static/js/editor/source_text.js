// The toolbar's commands for a field of Markdown, MJML or HTML source. They type as the author would, so that Undo works.
import { inHtmlBody, inMjmlColumn, outsideMarkup, takesMjmlText } from "./insertion_points.js";

const LINE_PREFIX = /^(#{1,6} |[-*] |\d+\. |> )/;
const INLINE_MARKS = { bold: "**", italic: "*" };
// The prefix that each style gives a line. A line that has the style already loses it.
const LINE_STYLES = {
  heading: (line) => (line.startsWith("## ") ? "# " : line.startsWith("# ") ? "" : "## "),
  bullets: (line) => (line.startsWith("- ") ? "" : "- "),
  numbers: (line, index) => (/^\d+\. /.test(line) ? "" : `${index + 1}. `),
  quote: (line) => (line.startsWith("> ") ? "" : "> "),
};

export class SourceText {
  constructor(field, format) {
    this.field = field;
    this.format = format;
  }

  get selection() {
    return this.field.value.slice(this.field.selectionStart, this.field.selectionEnd);
  }

  toggle(style) {
    if (style in INLINE_MARKS) this.#toggleMark(INLINE_MARKS[style]);
    else this.#prefixLines(LINE_STYLES[style]);
  }

  insertLink(link) {
    this.type(markdownLink(link));
  }

  insertButton(link) {
    this.#typeParagraph(`${markdownLink(link)}{.button}`);
  }

  insertPicture({ url, alt }) {
    const attributes = `src="${url}" alt="${alt.replace(/[&"<>{]/g, (sign) => `&#${sign.charCodeAt(0)};`)}"`;
    const { value, selectionEnd: cursor } = this.field;
    if (this.format === "markdown") this.#typeParagraph(`![${escapeLabel(alt)}](${url})`);
    else if (this.format === "mjml") this.#typeAt(...inMjmlColumn(value, cursor, `<mj-image ${attributes} />`));
    else this.#typeAt(inHtmlBody(value, outsideMarkup(value, cursor)), `<img ${attributes} style="max-width: 100%">`);
  }

  // A variable with a label holds an address, and becomes a link.
  insertVariable(liquid, label) {
    if (this.format === "markdown") this.type(label ? `[${label}](${liquid})` : liquid);
    else this.#typeInMarkup(label ? `<a href="${liquid}">${label}</a>` : liquid);
  }

  type(text) {
    this.field.focus();
    this.field.ownerDocument.execCommand("insertText", false, text);
  }

  #typeAt(position, text) {
    this.field.setSelectionRange(position, position);
    this.type(text);
  }

  // Types at the cursor, or at the nearest place where a reader would see the text.
  #typeInMarkup(text) {
    const { value, selectionEnd: cursor } = this.field;
    const isMjml = this.format === "mjml";
    if (isMjml ? takesMjmlText(value, cursor) : inHtmlBody(value, cursor) === cursor) this.type(text);
    else if (isMjml) this.#typeAt(...inMjmlColumn(value, cursor, `<mj-text>${text}</mj-text>`));
    else this.#typeAt(inHtmlBody(value, cursor), text);
  }

  #typeParagraph(text) {
    const before = this.field.value.slice(0, this.field.selectionStart);
    const after = this.field.value.slice(this.field.selectionEnd);
    const gap = (breaks) => "\n".repeat(Math.max(0, 2 - breaks.length));
    this.type((before ? gap(before.match(/\n{0,2}$/)[0]) : "") + text + gap(after.match(/^\n{0,2}/)[0]));
  }

  // Marks each line on its own, behind a list's or a heading's prefix. One star is italic, two are bold, three are both.
  #toggleMark(mark) {
    const { value, selectionStart: start, selectionEnd: end } = this.field;
    const stars = Math.min(value.slice(0, start).match(/\**$/)[0].length, value.slice(end).match(/^\**/)[0].length);
    const text = this.selection;
    const isMarked = mark === "*" ? stars % 2 === 1 : stars >= 2;
    if (isMarked) this.field.setSelectionRange(start - mark.length, end + mark.length);
    const marked = text.replace(/^([ \t]*(?:#{1,6} |[-*] |\d+\. |> )?)(.*\S)/gm, `$1${mark}$2${mark}`) || mark + mark;
    this.type(isMarked ? text : marked);
    const newStart = isMarked ? start - mark.length : start + mark.length;
    if (isMarked || marked === mark + text + mark) this.field.setSelectionRange(newStart, newStart + text.length);
  }

  #prefixLines(prefixFor) {
    const { value, selectionStart, selectionEnd } = this.field;
    const end = `${value}\n`.indexOf("\n", Math.max(selectionStart, selectionEnd - 1));
    this.field.setSelectionRange(value.slice(0, selectionStart).lastIndexOf("\n") + 1, end);
    const lines = this.selection.split("\n");
    this.type(lines.map((line, index) => prefixFor(line, index) + line.replace(LINE_PREFIX, "")).join("\n"));
  }
}

// Encodes what would end the link early. Liquid stays as it is.
function markdownLink({ text, url }) {
  const destination = url.replace(/\{\{.*?\}\}|[ ()]/g, (found) => ({ " ": "%20", "(": "\\(", ")": "\\)" })[found] ?? found);
  return `[${escapeLabel(text)}](${destination})`;
}

function escapeLabel(text) {
  return text.replace(/[[\]\\]/g, "\\$&");
}
