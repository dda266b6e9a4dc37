// <editor-toolbar> applies its buttons and keyboard shortcuts to the field that the author last wrote in.
import { EditorElement } from "./element.js";
import { SourceText } from "./source_text.js";

const SHORTCUTS = { b: "bold", i: "italic", k: "link" };

export class EditorToolbar extends EditorElement {
  // The last body that had the cursor, and the subject or preview text if one has had it since.
  #cursor = { body: null, line: null };
  #isTabbing = false;
  #cursorBeforeTab = null;

  connect() {
    this.listen(this, "click", ({ target }) => {
      const tool = target.closest("[data-tool]")?.dataset.tool;
      if (tool) this.#use(tool);
      if (target.dataset.inserts) this.#insertVariable(target);
    });
    this.listen(this.editor, "keydown", (event) => {
      const tool = (event.ctrlKey || event.metaKey) && SHORTCUTS[event.key];
      if (!tool || !event.target.matches("[data-body]") || this.#text.format !== "markdown") return;
      event.preventDefault();
      this.#use(tool);
    });
    this.#followCursor();
  }

  // A field that is only tabbed through, on the way to the toolbar, does not count. Tab can come from outside the editor.
  #followCursor() {
    this.listen(window, "keydown", ({ key }) => {
      if (key === "Shift") return;
      this.#isTabbing = key === "Tab";
      if (this.#isTabbing && this.#cursorBeforeTab) this.#cursor = this.#cursorBeforeTab;
      this.#cursorBeforeTab = null;
    });
    for (const type of ["pointerdown", "input"]) {
      this.listen(window, type, () => ([this.#isTabbing, this.#cursorBeforeTab] = [false, null]));
    }
    this.listen(this.editor, "focusin", ({ target }) => {
      this.#cursorBeforeTab = this.#isTabbing ? this.#cursor : null;
      if (target.matches("[data-body]")) this.#cursor = { body: target, line: null };
      if (target.matches("[data-takes-variables]")) this.#cursor = { ...this.#cursor, line: target };
    });
  }

  // The body with the cursor. If that is hidden, or there is none yet, the end of the first body.
  get #text() {
    const { form } = this.editor;
    if (!this.#cursor.body?.offsetParent) {
      const body = form.querySelector("[data-body]");
      body.selectionStart = body.value.length;
      this.#cursor = { ...this.#cursor, body };
    }
    return new SourceText(this.#cursor.body, form.elements.format.value);
  }

  #use(tool) {
    const links = this.editor.querySelector("link-dialog");
    if (tool === "link") links.ask("Add a link", this.#text.selection, (link) => this.#text.insertLink(link));
    else if (tool === "button") links.ask("Add a button", this.#text.selection, (link) => this.#text.insertButton(link));
    else if (tool === "picture") this.editor.querySelector("picture-dialog").ask((picture) => this.#text.insertPicture(picture));
    else this.#text.toggle(tool);
  }

  #insertVariable(button) {
    const { inserts: liquid, label } = button.dataset;
    button.closest("details").open = false;
    if (this.#cursor.line?.offsetParent) new SourceText(this.#cursor.line).type(liquid);
    else this.#text.insertVariable(liquid, label);
  }
}
