// The operator's page. link.js fills the model from the daemon; each other part draws itself when that changes.

import "./now.js";
import "./commands.js";
import "./map.js";
import "./missions.js";
import "./site.js";
import "./journal.js";
import {connect} from "./link.js";

connect();
