// The slice through the cursor, across one axis. Depth runs downwards.

const CURSOR_COLOUR = "#4db2ffb0";
const CURSOR_GAP = 7; // pixels, so that the cursor does not hide what it points at

class Slice extends Panel {
  constructor(normal) {
    super(`slice-${NAMES[normal]}`, `The slice across ${NAMES[normal]}`);
    this.normal = normal;
    this.axes = [0, 1, 2].filter((axis) => axis !== normal); // across, and up
    if (this.axes[0] === depthAxis) this.axes.reverse();
    this.signs = [1, image.depth === `+${NAMES[this.axes[1]]}` ? 1 : -1];

    this.canvas.addEventListener("wheel", (event) => this.step(event, normal, Math.sign(event.deltaY)));
    this.canvas.addEventListener("keydown", (event) => {
      const [across, up] = this.axes;
      const moves = {
        ArrowLeft: [across, -1],
        ArrowRight: [across, 1],
        ArrowUp: [up, -this.signs[1]],
        ArrowDown: [up, this.signs[1]],
        PageUp: [normal, -1],
        PageDown: [normal, 1],
      };
      if (event.key in moves) this.step(event, ...moves[event.key]);
    });
  }

  step(event, axis, by) {
    event.preventDefault();
    moveCursor(axis, state.cursor[axis] + by);
    redraw();
  }

  // On the canvas, along its side 0 or 1.
  pixelOf(side, index) {
    const axis = this.axes[side];
    const middle = [this.width, this.height][side] / 2;
    return middle + this.signs[side] * this.scale * image.steps[axis] * (index - (image.shape[axis] - 1) / 2);
  }

  drag(point) {
    this.axes.forEach((axis, side) => {
      const first = this.pixelOf(side, 0);
      moveCursor(axis, Math.round((point[side] - first) / (this.pixelOf(side, 1) - first)));
    });
  }

  draw() {
    this.clear();
    const [across, up] = this.axes;
    const [columns, rows] = this.axes.map((axis) => image.shape[axis]);
    this.scale = Math.min(this.width / (columns * image.steps[across]), this.height / (rows * image.steps[up]));
    const keys = new Int32Array(columns * rows);
    const start = state.cursor[this.normal] * STRIDES[this.normal];
    for (let row = 0; row < rows; row++) {
      for (let column = 0; column < columns; column++) {
        keys[row * columns + column] = state.volume.keys[start + column * STRIDES[across] + row * STRIDES[up]];
      }
    }
    const steps = this.axes.map((axis, side) => this.signs[side] * this.scale * image.steps[axis]);
    const [left, top] = [this.pixelOf(0, -0.5), this.pixelOf(1, -0.5)];
    this.paste(bitmapOf(keys, columns), [steps[0], 0], [0, steps[1]], [left, top]);
    Object.assign(this.pen, { strokeStyle: "#343942", lineWidth: 1 });
    this.pen.strokeRect(left, top, columns * steps[0], rows * steps[1]);

    const [x, y] = this.axes.map((axis, side) => this.pixelOf(side, state.cursor[axis]));
    for (const end of [left, left + columns * steps[0]])
      this.line([end, y], [x + Math.sign(end - x) * CURSOR_GAP, y], CURSOR_COLOUR);
    for (const end of [top, top + rows * steps[1]])
      this.line([x, end], [x, y + Math.sign(end - y) * CURSOR_GAP], CURSOR_COLOUR);
    this.write(`${NAMES[this.normal]} = ${millimetres(this.normal, state.cursor[this.normal])}`, 8, 14);
    this.write(`${NAMES[across]} →   ${NAMES[up]} ${this.signs[1] > 0 ? "↓" : "↑"}`, 8, this.height - 12);
    this.drawScaleBar(this.scale);
  }
}

function moveCursor(axis, index) {
  state.cursor[axis] = Math.max(0, Math.min(index, image.shape[axis] - 1));
}
