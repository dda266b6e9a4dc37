// <mail-editor> holds a mail's form and the parts that work on it. It fills in starter texts, fires `edit` on each
// change, and warns before unsaved work is lost.
import { EditorElement } from "./element.js";

export class MailEditor extends EditorElement {
  // Looked up each time, because a refused form is replaced.
  get form() {
    return this.querySelector("form[data-starters]");
  }

  // Kept on the form, where the server sets it after a refusal.
  get isUnsaved() {
    return this.form.hasAttribute("data-unsaved");
  }

  set isUnsaved(value) {
    this.form.toggleAttribute("data-unsaved", value);
  }

  connect() {
    this.listen(this, "input", ({ target }) => {
      if (!this.form.contains(target)) return;
      this.#fillIn(target);
      this.isUnsaved = true;
      this.dispatchEvent(new Event("edit"));
    });
    this.listen(this, "htmx:before:response", ({ detail: { ctx } }) => {
      if (ctx.response.headers.has("HX-Redirect")) this.isUnsaved = false;
    });
    this.listen(window, "beforeunload", (event) => {
      if (this.isUnsaved) event.preventDefault();
    });
  }

  // Another format replaces an untouched body with its own starter, and version B begins as a copy of version A.
  #fillIn({ name, value }) {
    const starters = JSON.parse(this.form.dataset.starters);
    const { body, body_b, subject, subject_b } = this.form.elements;
    const isUntouched = !body.value.trim() || Object.values(starters).includes(body.value);
    if (name === "format" && isUntouched) body.value = starters[value];
    if (name === "tested" && value === "subject") subject_b.value ||= subject.value;
    if (name === "tested" && value === "content") body_b.value ||= body.value;
  }
}
