// What the slices and the projection share: a canvas that follows its size, dragging, labels and the scale bar.

class Panel {
  constructor(id, description) {
    this.canvas = Object.assign(document.createElement("canvas"), { id, tabIndex: 0 });
    this.canvas.setAttribute("aria-label", description);
    document.getElementById("panels").append(this.canvas);
    this.pen = this.canvas.getContext("2d");
    new ResizeObserver(redraw).observe(this.canvas);

    let last = null;
    const follow = (event) => {
      const point = [event.offsetX, event.offsetY];
      this.drag(point, last ?? point);
      last = point;
      redraw();
    };
    this.canvas.addEventListener("pointerdown", (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      last = null;
      follow(event);
    });
    this.canvas.addEventListener("pointermove", (event) => {
      if (this.canvas.hasPointerCapture(event.pointerId)) follow(event);
    });
  }

  // From here on, places are in CSS pixels.
  clear() {
    this.width = this.canvas.clientWidth;
    this.height = this.canvas.clientHeight;
    this.canvas.width = Math.round(this.width * devicePixelRatio);
    this.canvas.height = Math.round(this.height * devicePixelRatio);
    this.pen.scale(devicePixelRatio, devicePixelRatio);
  }

  // `across` and `down` are the steps from one of the bitmap's pixels to the next, and `corner` is where it begins.
  paste(bitmap, across, down, corner) {
    this.pen.save();
    this.pen.transform(...across, ...down, ...corner);
    this.pen.imageSmoothingQuality = "high";
    this.pen.drawImage(bitmap, 0, 0);
    this.pen.restore();
  }

  line(from, to, colour, width = 1) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width });
    this.pen.beginPath();
    this.pen.moveTo(...from);
    this.pen.lineTo(...to);
    this.pen.stroke();
  }

  write(text, x, y, textAlign = "left") {
    Object.assign(this.pen, {font: "12px system-ui, sans-serif", fillStyle: "#fff", strokeStyle: "#000", lineWidth: 3});
    Object.assign(this.pen, { textAlign, textBaseline: "middle", lineJoin: "round" });
    this.pen.strokeText(text, x, y);
    this.pen.fillText(text, x, y);
  }

  // `scale` is in pixels for each millimetre.
  drawScaleBar(scale) {
    const most = Math.min(this.width / 4, 120) / scale;
    const decade = 10 ** Math.floor(Math.log10(most));
    const length = [5, 2, 1].find((factor) => factor * decade <= most) * decade;
    const [right, y] = [this.width - 10, this.height - 10];
    this.line([right - length * scale - 1, y], [right + 1, y], "#000", 5);
    this.line([right - length * scale, y], [right, y], "#fff", 3);
    this.write(length >= 1 ? `${length} mm` : `${Number((1000 * length).toPrecision(3))} µm`, right, y - 12, "right");
  }
}

// With as many decimals as tell the voxels along that axis apart.
function millimetres(axis, index) {
  const decimals = Math.max(0, Math.ceil(1 - Math.log10(image.steps[axis])));
  const place = Number(placeOf(axis, index).toFixed(decimals)) + 0;
  return `${place.toFixed(decimals)} mm`;
}
