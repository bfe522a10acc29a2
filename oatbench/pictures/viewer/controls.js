// The sliders and the read-out, and what starts the page.

const byId = (id) => document.getElementById(id);
const figure = (value, digits = 4) => String(Number(value.toPrecision(digits)));
const panels = [];
const updates = []; // each brings one control up to date
let isDrawPending = false;

function redraw() {
  if (isDrawPending || !state.volume) return;
  isDrawPending = true;
  requestAnimationFrame(() => {
    isDrawPending = false;
    for (const panel of panels) panel.draw();
    for (const update of updates) update();
    document.body.dataset.drawn = Number(document.body.dataset.drawn ?? 0) + 1;
  });
}

async function showChosenVolume() {
  const wanted = chosenVolume();
  const volume = await wanted;
  if (wanted === chosenVolume()) state.volume = volume; // unless the slider has moved on meanwhile
  redraw();
}

// `get` and `set` go between the state and the slider's value, and `describe` gives the text beside it.
function addSlider(group, name, [min, max, step], get, set, describe, isShown = () => true) {
  const input = Object.assign(document.createElement("input"), { type: "range", min, max, step });
  input.id = `${group}-${name}`;
  const label = document.createElement("label");
  const [title, text] = [document.createElement("span"), document.createElement("span")];
  title.textContent = name;
  label.append(title, text, input);
  byId(group).append(label);
  input.addEventListener("input", () => {
    set(Number(input.value));
    redraw();
  });
  updates.push(() => {
    input.value = get();
    text.textContent = describe();
    label.hidden = !isShown();
  });
}

function addSeriesSliders() {
  byId("series").hidden = !image.axes.length;
  image.axes.forEach(({ name, labels }, k) => {
    const choose = (place) => {
      state.places[k] = place;
      showChosenVolume();
    };
    addSlider("series", name, [0, labels.length - 1, 1], () => state.places[k], choose, () => labels[state.places[k]]);
  });
}

function addCursorSliders() {
  NAMES.forEach((name, axis) => {
    if (image.shape[axis] === 1) return;
    const index = () => state.cursor[axis];
    addSlider("cursor", name, [0, image.shape[axis] - 1, 1], index, (to) => moveCursor(axis, to),
              () => millimetres(axis, index()));
  });
}

// The level is the middle of the scale, and the window is its width. Their sliders count in the first window's width.
function addDisplayControls() {
  const unit = state.high - state.low;
  const level = () => (state.low + state.high) / 2;
  const width = () => state.high - state.low;
  const setScale = (middle, across) => Object.assign(state, { low: middle - across / 2, high: middle + across / 2 });
  const peak = Math.max(...image.volumes.map((entry) => 32767 * entry.unit), Math.abs(level())) / unit;
  const isLinear = () => !state.db;
  const setLevel = (share) => setScale(share * unit, width());
  const setWindow = (power) => setScale(level(), unit * 2 ** power);
  addSlider("display", "level", [-peak, peak, "any"], () => level() / unit, setLevel, () => figure(level(), 3),
            isLinear);
  addSlider("display", "window", [-5, 4, "any"], () => Math.log2(width() / unit), setWindow, () => figure(width(), 3),
            isLinear);
  addSlider("display", "range", [6, 80, 1], () => state.db, (db) => (state.db = db), () => `${state.db} dB`,
            () => state.db);

  const choice = byId("colormap");
  choice.append(...Object.keys(image.colormaps).map((name) => new Option(name)));
  choice.parentElement.hidden = hasSo2;
  choice.addEventListener("change", () => {
    state.colormap = choice.value;
    redraw();
  });

  const [low, high] = image.limits;
  const scales = {
    "Zero as black": { low: 0, high, db: null },
    "Both signs": { low: -high, high, db: null },
    Decibels: { low: 0, high, db: image.db ?? 30 },
  };
  if (low !== 0 && low !== -high) scales["As made"] = { low, high, db: null };
  for (const [textContent, scale] of Object.entries(scales)) {
    const button = Object.assign(document.createElement("button"), { textContent, type: "button" });
    button.addEventListener("click", () => {
      Object.assign(state, scale);
      redraw();
    });
    byId("display").append(button, " ");
  }
}

function updateColourBar() {
  const colours = hasSo2 ? image.so2Colours : image.colormaps[state.colormap];
  const pixels = new ImageData(256, 1);
  for (let shade = 0; shade < 256; shade++)
    pixels.data.set([...colours.slice(3 * shade, 3 * shade + 3), 255], 4 * shade);
  byId("bar").getContext("2d").putImageData(pixels, 0, 0);
  const ends = state.db ? [`-${state.db} dB`, `0 dB at ${figure(state.high, 3)}`]
                        : [figure(state.low, 3), figure(state.high, 3)];
  [byId("bar-low").textContent, byId("bar-high").textContent] = hasSo2 ? ["0", "1"] : ends;
  byId("bar-name").textContent = hasSo2 ? "sO₂, as bright as the total" : image.label;
}

function updateReadout() {
  const key = keyAt(state.cursor);
  const places = NAMES.map((name, axis) => `${name} = ${millimetres(axis, state.cursor[axis])}`);
  const so2 = (key & 255) > FULL_SO2 ? "not known" : ((key & 255) / FULL_SO2).toFixed(2);
  byId("readout").textContent =
      `${places.join(", ")}: ${image.label} ${figure(valueOf(key))}${hasSo2 ? `, sO₂ ${so2}` : ""}`;
}

function brightestNode() {
  const keys = state.volume.keys;
  let best = 0;
  for (let i = 1; i < keys.length; i++) if (keys[i] > keys[best]) best = i;
  return STRIDES.map((stride, axis) => Math.floor(best / stride) % image.shape[axis]);
}

const isVolume = image.shape.every((count) => count > 1);
const normals = isVolume ? [2, 1, 0] : [image.shape.lastIndexOf(1)];
byId("panels").classList.toggle("single", !isVolume);
panels.push(...normals.map((normal) => new Slice(normal)), ...(isVolume ? [new Projection()] : []));
addSeriesSliders();
addCursorSliders();
addDisplayControls();
updates.push(updateColourBar, updateReadout);
state.volume = await chosenVolume();
state.cursor = brightestNode();
redraw();
