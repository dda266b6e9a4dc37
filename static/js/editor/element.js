// The base of the editor's elements. A subclass adds its listeners in `connect`, and they end when it leaves the page.
export class EditorElement extends HTMLElement {
  #connection;

  connectedCallback() {
    this.editor = this.closest("mail-editor");
    this.#connection = new AbortController();
    this.connect?.();
  }

  disconnectedCallback() {
    this.#connection.abort();
    this.disconnect?.();
  }

  listen(target, type, listener, options = {}) {
    target.addEventListener(type, listener, { ...options, signal: this.#connection.signal });
  }
}
