import "./autosave.js";
import "./confirm.js";
import "./editor.js";
import "./forms.js";
import "./menus.js";
import "./requests.js";
import "./selection.js";
import "./toolbar.js";
