import "./autosave.js";
import "./mail_editor.js";
import "./toolbar.js";
