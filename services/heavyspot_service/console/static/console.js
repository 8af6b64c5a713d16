// The server renders every page. These modules keep it fresh, and send its forms to the API.
import { watchForms } from "./forms.js";
import { keepLive, present } from "./live.js";
import { watchRotor } from "./rotor.js";
import { watchSetup } from "./setup.js";
import { watchUnits } from "./units.js";
import { watchUpload } from "./upload.js";

watchForms();
watchRotor();
watchSetup();
watchUnits();
watchUpload();
// early.js hands over what was entered, before remembered choices are shown, and then what was pressed.
document.dispatchEvent(new Event("listening"));
present(document);
keepLive();
document.dispatchEvent(new Event("presented"));
