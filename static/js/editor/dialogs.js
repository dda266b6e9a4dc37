// The toolbar's dialogs. Each asks for something and hands it to a callback, and knows nothing of how it is inserted.
import { EditorElement } from "./element.js";

// <link-dialog> asks for a text and a web address.
export class LinkDialog extends EditorElement {
  #onAnswer;

  connect() {
    this.listen(this, "submit", (event) => {
      const { text, url } = event.target.elements;
      event.preventDefault();
      this.querySelector("dialog").close();
      this.#onAnswer({ text: text.value, url: withScheme(url.value.trim()) });
    });
  }

  ask(title, selectedText, onAnswer) {
    const { text, url } = this.querySelector("form").elements;
    this.#onAnswer = onAnswer;
    this.querySelector("h2").textContent = title;
    [text.value, url.value] = [selectedText, ""];
    this.querySelector("dialog").showModal();
    (text.value ? url : text).focus();
  }
}

// <picture-dialog> uploads a picture through htmx, whose answer carries the picture's address.
export class PictureDialog extends EditorElement {
  #onAnswer;

  connect() {
    this.listen(this, "htmx:after:swap", () => {
      const answer = this.querySelector("[data-uploaded]");
      if (!answer) return;
      answer.remove();
      this.querySelector("form").reset();
      this.querySelector("dialog").close();
      this.#onAnswer({ url: answer.dataset.uploaded, alt: answer.dataset.alt });
    });
  }

  ask(onAnswer) {
    this.#onAnswer = onAnswer;
    this.querySelector("dialog").showModal();
  }
}

// Adds the https:// or mailto: that people leave out. Liquid and jump links stay as they are.
function withScheme(url) {
  if (/^([a-z][a-z+-]*:(?!\d+(\/|$))|tel:|\{\{|#)/i.test(url)) return url;
  return /^[^/]+@[^/]+$/.test(url) ? `mailto:${url}` : `https://${url}`;
}
