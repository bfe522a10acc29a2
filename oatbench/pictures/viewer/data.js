// The image that the page holds, what is chosen of it, and its colours. Lengths are in millimetres.

const image = JSON.parse(document.getElementById("image").textContent);
const NAMES = ["x", "y", "z"];
const STRIDES = [image.shape[1] * image.shape[2], image.shape[2], 1];
const FULL_SO2 = 250; // the byte of an sO₂ of 1. A larger one means that it is not known.
const depthAxis = image.depth ? NAMES.indexOf(image.depth[1]) : null;
const hasSo2 = "so2" in image.volumes[0];

const state = {
  places: image.axes.map(() => 0), // along the axes of a series
  cursor: [0, 0, 0],
  low: image.limits[0],
  high: image.limits[1],
  db: image.db, // the range, if the scale is in decibels below `high`
  colormap: Object.keys(image.colormaps)[0],
  volume: null,
};

async function inflate(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < letters.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// Each voxel's key is 256 times its value in `unit`s, plus its sO₂. So the maximum of keys finds both.
async function unpack(entry) {
  const bytes = await inflate(entry.values);
  const so2 = hasSo2 ? await inflate(entry.so2) : null;
  const keys = new Int32Array(bytes.length / 2);
  for (let i = 0; i < keys.length; i++) {
    keys[i] = ((bytes[keys.length + i] << 24) >> 8) | (bytes[i] << 8) | (so2 ? so2[i] : 0);
  }
  return { keys, unit: entry.unit };
}

function chosenVolume() {
  const index = image.axes.reduceRight((sum, axis, k) => sum * axis.labels.length + state.places[k], 0);
  const entry = image.volumes[index];
  entry.unpacked ??= unpack(entry);
  return entry.unpacked;
}

const placeOf = (axis, index) => image.origin[axis] + index * image.steps[axis];
const keyAt = (node) => state.volume.keys[node[0] * STRIDES[0] + node[1] * STRIDES[1] + node[2]];
const valueOf = (key) => (key >> 8) * state.volume.unit;

function shareOf(value) {
  const share = state.db
    ? 1 + (20 * Math.log10(Math.max(value / state.high, 0))) / state.db
    : (value - state.low) / (state.high - state.low);
  return share > 0 ? Math.min(share, 1) : 0;
}

// A canvas with a pixel for each of `keys`, row after row. The key `empty` is left clear.
function bitmapOf(keys, width, empty) {
  const pixels = new ImageData(width, keys.length / width);
  const colours = hasSo2 ? image.so2Colours : image.colormaps[state.colormap];
  for (let i = 0; i < keys.length; i++) {
    const share = shareOf(valueOf(keys[i]));
    const so2 = keys[i] & 255;
    const shade = 3 * Math.round(255 * (hasSo2 ? Math.min(so2 / FULL_SO2, 1) : share));
    const brightness = !hasSo2 ? 1 : so2 > FULL_SO2 ? 0 : share;
    for (let channel = 0; channel < 3; channel++) pixels.data[4 * i + channel] = brightness * colours[shade + channel];
    pixels.data[4 * i + 3] = keys[i] === empty ? 0 : 255;
  }
  const canvas = Object.assign(document.createElement("canvas"), { width, height: pixels.height });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}
