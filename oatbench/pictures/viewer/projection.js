// The maximum intensity projection, which turns. It goes by shear and warp (Lacroute and Levoy, 1994): the planes that
// face the viewer most are shifted and joined, and the canvas then skews that one picture. So it needs no graphics
// card.

const EMPTY = -(2 ** 31);
const RADIANS_PER_PIXEL = 0.01;

const cross = (a, b) => a[0] * b[1] - a[1] * b[0];

class Projection extends Panel {
  constructor() {
    super("projection", "The maximum intensity projection");
    this.yaw = 0.5;
    this.pitch = depthAxis === null ? 0.3 : 0.9; // skin is best seen from above
  }

  drag(point, last) {
    this.yaw += RADIANS_PER_PIXEL * (point[0] - last[0]);
    this.pitch += RADIANS_PER_PIXEL * (point[1] - last[1]);
    this.pitch = Math.max(-Math.PI / 2, Math.min(this.pitch, Math.PI / 2));
  }

  // For each axis, the step on the screen from one voxel to the next, in millimetres.
  directions() {
    const up = depthAxis ?? 2;
    const upwards = image.depth?.[0] === "+" ? -1 : 1;
    const [cos, sin, tilt] = [Math.cos(this.yaw), Math.sin(this.yaw), Math.sin(this.pitch)];
    const units = [];
    units[up] = [0, -upwards * Math.cos(this.pitch)];
    units[(up + 1) % 3] = [cos, -sin * tilt];
    units[(up + 2) % 3] = [-upwards * sin, -upwards * cos * tilt]; // which keeps the axes right-handed
    return units.map((unit, axis) => unit.map((part) => part * image.steps[axis]));
  }

  // The maximum over the planes across the axis k, each shifted along the axes a and b.
  shear(directions) {
    const areas = [0, 1, 2].map((axis) => cross(directions[(axis + 1) % 3], directions[(axis + 2) % 3]));
    const k = [0, 1, 2].reduce((best, axis) => (Math.abs(areas[axis]) > Math.abs(areas[best]) ? axis : best));
    const [a, b] = [(k + 1) % 3, (k + 2) % 3];
    const slopes = [-areas[a] / areas[k], -areas[b] / areas[k]];
    const drifts = slopes.map((slope) => Math.round(slope * (image.shape[k] - 1)));
    const starts = drifts.map((drift) => Math.min(drift, 0));
    const width = image.shape[a] + Math.abs(drifts[0]);
    const keys = new Int32Array(width * (image.shape[b] + Math.abs(drifts[1]))).fill(EMPTY);

    const offsets = [];
    const tabulate = (axis, offsetOf) =>
        (offsets[axis] = Int32Array.from({length: image.shape[axis]}, (_, i) => offsetOf(i)));
    tabulate(a, (i) => i);
    tabulate(b, (i) => i * width);
    tabulate(k, (i) => Math.round(slopes[0] * i) - starts[0] + (Math.round(slopes[1] * i) - starts[1]) * width);
    const [alongX, alongY, alongZ] = offsets;
    const voxels = state.volume.keys;
    let next = 0;
    for (const x of alongX) {
      for (const y of alongY) {
        for (let z = 0; z < alongZ.length; z++, next++) {
          const place = x + y + alongZ[z];
          if (voxels[next] > keys[place]) keys[place] = voxels[next];
        }
      }
    }
    const corner = [0, 0, 0];
    [corner[a], corner[b]] = starts.map((start) => start - 0.5);
    return { keys, width, a, b, corner, volume: state.volume, yaw: this.yaw, pitch: this.pitch };
  }

  draw() {
    this.clear();
    const directions = this.directions();
    const isCurrent =
        this.sheared?.volume === state.volume && this.sheared.yaw === this.yaw && this.sheared.pitch === this.pitch;
    if (!isCurrent) this.sheared = this.shear(directions);
    const diagonal = Math.hypot(...image.shape.map((count, axis) => count * image.steps[axis]));
    const scale = Math.min(this.width, this.height) / diagonal;
    const steps = directions.map((direction) => direction.map((part) => part * scale));
    const pixelOf = (node) =>
      [this.width / 2, this.height / 2].map((middle, side) =>
        node.reduce((sum, index, axis) => sum + (index - (image.shape[axis] - 1) / 2) * steps[axis][side], middle));
    const { keys, width, a, b, corner } = this.sheared;
    this.paste(bitmapOf(keys, width, EMPTY), steps[a], steps[b], pixelOf(corner));

    const cornerOf = (bits) => pixelOf(image.shape.map((count, axis) => (bits >> axis & 1 ? count - 0.5 : -0.5)));
    for (let bits = 0; bits < 8; bits++) {
      for (const bit of [1, 2, 4]) if (!(bits & bit)) this.line(cornerOf(bits), cornerOf(bits | bit), "#ffffff38");
    }
    NAMES.forEach((name, axis) => this.write(`+${name}`, ...cornerOf(1 << axis), "center"));
    Object.assign(this.pen, { strokeStyle: CURSOR_COLOUR, lineWidth: 1.5 });
    this.pen.beginPath();
    this.pen.arc(...pixelOf(state.cursor), CURSOR_GAP, 0, 2 * Math.PI);
    this.pen.stroke();
    this.write("maximum projection", 8, 14);
    this.drawScaleBar(scale);
  }
}
