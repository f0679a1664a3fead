import { predictOnSubmit } from "./patient-fields.js";
import { byId } from "./service.js";

predictOnSubmit(byId("predict"));
