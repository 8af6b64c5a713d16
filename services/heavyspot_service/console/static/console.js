// The server renders every page. These modules keep it fresh, and send its forms to the API.
import { watchForms } from "./forms.js";
import { keepLive, present } from "./live.js";
import { watchRotor } from "./rotor.js";
import { watchSetup } from "./setup.js";
import { watchUpload } from "./upload.js";

watchForms();
watchRotor();
watchSetup();
watchUpload();
present(document);
keepLive();
