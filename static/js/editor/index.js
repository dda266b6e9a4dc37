// The mail editor's custom elements. Each finds the others through the <mail-editor> around it, never through the
// document, so a page can hold several editors and htmx can swap them in and out.
import { DraftAutosave } from "./autosave.js";
import { LinkDialog, PictureDialog } from "./dialogs.js";
import { MailEditor } from "./mail_editor.js";
import { EditorPreview } from "./preview.js";
import { EditorToolbar } from "./toolbar.js";

customElements.define("mail-editor", MailEditor); // First, as its parts use it when they connect.
customElements.define("draft-autosave", DraftAutosave);
customElements.define("editor-preview", EditorPreview);
customElements.define("editor-toolbar", EditorToolbar);
customElements.define("link-dialog", LinkDialog);
customElements.define("picture-dialog", PictureDialog);
