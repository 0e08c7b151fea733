// What each teach saw, drawn faintly. It is fetched for one route at a time, as that comes into view.

import {boundsOf, camera, isInView, toScreen} from "./camera.js";
import {getJson} from "./link.js";
import {model} from "./model.js";
import {colour, drawFrom, pen} from "./pen.js";

const LEAST_SCALE = 0.8, REACH_M = 30, PATIENCE_MS = 60_000, RETRY_MS = 5000;
const loaded = new Map();
let loading = false;

function patchOf({centre, squares}, side) {
  const path = new Path2D();
  for (let i = 0; i < squares.length; i += 2) {
    path.rect((centre[0] + squares[i] - 0.5) * side, (centre[1] + squares[i + 1] - 0.5) * side, side, side);
  }
  return {x: centre[0] * side, y: centre[1] * side, path};
}

async function load(name, key) {
  loading = true;
  try {
    const {patches, square_m} = await getJson(`surroundings.json?route=${encodeURIComponent(name)}`, PATIENCE_MS);
    loaded.set(key, patches.map(each => patchOf(each, square_m)));
    loading = false;
  } catch {
    setTimeout(() => { loading = false; }, RETRY_MS);
  }
}

// Routes that do not join are laid out one under another. What each saw must not be drawn round the others.
function clipTo([low, high]) {
  const row = (y, edge) => y === null ? edge : Math.min(Math.max(toScreen([0, y])[1] * devicePixelRatio, 0), pen.canvas.height);
  const [top, bottom] = [row(high, 0), row(low, pen.canvas.height)];
  pen.resetTransform();
  pen.beginPath();
  pen.rect(0, top, pen.canvas.width, bottom - top);
  pen.clip();
}

export function drawSurroundings() {
  if (camera.scale < LEAST_SCALE) return;
  pen.fillStyle = colour("surroundings");
  for (const {name, identity, line, band, frame: [x, y, yaw]} of model.site.routes) {
    if (!isInView(boundsOf(line), REACH_M)) continue;
    const key = `${name} ${identity}`, [cos, sin] = [Math.cos(yaw), Math.sin(yaw)];
    if (!loaded.has(key) && !loading && !model.silentFor) load(name, key);
    pen.save();
    clipTo(band);
    drawFrom({x, y, yaw});
    for (const patch of loaded.get(key) ?? []) {
      const centre = [x + cos * patch.x - sin * patch.y, y + sin * patch.x + cos * patch.y];
      if (isInView(boundsOf([centre]), REACH_M)) pen.fill(patch.path);
    }
    pen.restore();
  }
}
