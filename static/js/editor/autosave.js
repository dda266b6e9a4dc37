// <draft-autosave> is the status line of a draft whose form saves itself through htmx. It tries again after a failure,
// holds a link back until the draft is saved, and tells the server when the editor closes.
import { EditorElement } from "./element.js";

const RETRY_AFTER_MS = 4000;

export class DraftAutosave extends EditorElement {
  #edits = 0;
  #retryTimer;
  #heldLink = null;
  #releasedLink = null;

  connect() {
    const { editor } = this;
    this.listen(editor, "edit", () => {
      this.#edits += 1;
      this.#releasedLink = null;
      this.textContent = "Saving…";
    });
    this.listen(editor.form, "htmx:before:request", ({ detail: { ctx } }) => (ctx.request.edits = this.#edits));
    this.listen(editor.form, "htmx:finally:request", ({ detail: { ctx } }) => this.#afterSave(ctx));
    this.listen(window, "click", (event) => this.#holdLink(event));
    this.listen(window, "pagehide", () => this.#reportClosed());
  }

  // htmx drops the pending save of a form that is swapped out, so the last edits are sent from here.
  disconnect() {
    const { form, isUnsaved } = this.editor;
    clearTimeout(this.#retryTimer);
    if (isUnsaved) navigator.sendBeacon(form.action, new URLSearchParams(new FormData(form)));
    this.#reportClosed();
  }

  #save() {
    if (this.editor.isUnsaved) htmx.trigger(this.editor.form, "save");
  }

  #afterSave({ request, response }) {
    if (request.edits === undefined) return; // It was queued behind another, and has not been sent.
    const isStored = response?.status < 400;
    if (isStored && request.edits === this.#edits) this.editor.isUnsaved = false;
    else if (isStored) this.textContent = "Saving…";
    else if (response?.status !== 422) {
      this.textContent = "Not saved yet. Trying again…";
      clearTimeout(this.#retryTimer);
      this.#retryTimer = setTimeout(() => this.#save(), RETRY_AFTER_MS);
    }
    if (this.#heldLink && (!isStored || !this.editor.isUnsaved)) this.#releaseLink();
  }

  #holdLink(event) {
    const link = event.target.closest("a[href]:not([target])");
    if (!link || event.defaultPrevented || event.ctrlKey || event.metaKey) return;
    if (!this.editor.isUnsaved || this.#heldLink || link === this.#releasedLink) return;
    event.preventDefault();
    this.#heldLink = link;
    this.#save();
  }

  // By another click, so that the page's other editors can hold it in turn.
  #releaseLink() {
    [this.#releasedLink, this.#heldLink] = [this.#heldLink, null];
    this.#releasedLink.click();
  }

  #reportClosed() {
    const values = new URLSearchParams({ is_leaving: "true" });
    for (const { name, value } of this.editor.querySelectorAll("[data-editor-state] input")) values.append(name, value);
    navigator.sendBeacon(this.editor.querySelector("[data-presence]").getAttribute("hx-post"), values);
  }
}
