// <editor-preview> shows the A/B version that is being written, and keeps its scroll position when htmx redraws it.
import { EditorElement } from "./element.js";

const VERSION_BY_FIELD = { subject: 0, body: 0, subject_b: 1, body_b: 1 };

export class EditorPreview extends EditorElement {
  #scrollY = 0;

  connect() {
    this.listen(this.editor, "focusin", ({ target }) => {
      this.querySelector(`[name=version][value="${VERSION_BY_FIELD[target.name]}"]:not(:checked)`)?.click();
    });
    this.listen(this, "load", ({ target }) => this.#keepScrollPosition(target), { capture: true });
  }

  #keepScrollPosition(frame) {
    const mail = frame.matches(".device iframe") && frame.contentWindow;
    if (!mail) return;
    mail.scrollTo(0, this.#scrollY);
    mail.addEventListener("scroll", () => (this.#scrollY = mail.scrollY));
  }
}
