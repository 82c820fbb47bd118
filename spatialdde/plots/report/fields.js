// Fields on a 2D canvas. Each pixel knows three nodes and their weights, so a frame costs one pass over the pixels.

const NO_NUMBER = 255; // the shades of numbers run from 0 to 254

async function unpack(text, Type = Uint8Array) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}

async function unpackFilm(film) {
  const mesh = film.mesh;
  mesh.dimension = mesh.axes.length;
  mesh.points = Float64Array.from(await unpack(mesh.points, Uint16Array), (place) => place / 65535);
  mesh.nodes = mesh.points.length / mesh.dimension;
  for (const key of ["cells", "borders", "regionOfCell"]) mesh[key] &&= await unpack(mesh[key], Uint32Array);
  for (const view of film.fields.flatMap((field) => Object.values(field.views))) {
    const shades = (view.shades = await unpack(view.shades));
    for (let k = mesh.nodes; k < shades.length; k++) shades[k] += shades[k - mesh.nodes];
    view.frame = (frame) => shades.subarray(frame * mesh.nodes, (frame + 1) * mesh.nodes);
    const bytes = `${view.colours}999999ff`.match(/../g).map((pair) => parseInt(pair, 16));
    view.palette = new Uint32Array(Uint8Array.from(bytes).buffer);
  }
}

function newRaster(width, height) {
  const size = width * height;
  const cell = new Int32Array(size).fill(-1);
  return { width, height, cell, nodes: new Uint32Array(3 * size), weights: new Float32Array(3 * size) };
}

function rasterOfTriangles({ points, cells }, width, height) {
  const raster = newRaster(width, height);
  for (let cell = 0; cell < cells.length / 3; cell++) {
    const corners = cells.subarray(3 * cell, 3 * cell + 3);
    const [ax, bx, cx] = Array.from(corners, (node) => points[2 * node] * width - 0.5);
    const [ay, by, cy] = Array.from(corners, (node) => (1 - points[2 * node + 1]) * height - 0.5);
    const area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay);
    for (let y = Math.max(0, Math.ceil(Math.min(ay, by, cy))); y <= Math.max(ay, by, cy); y++) {
      for (let x = Math.max(0, Math.ceil(Math.min(ax, bx, cx))); x <= Math.max(ax, bx, cx); x++) {
        const b = ((x - ax) * (cy - ay) - (cx - ax) * (y - ay)) / area;
        const c = ((bx - ax) * (y - ay) - (x - ax) * (by - ay)) / area;
        if (!(b >= -1e-6 && c >= -1e-6 && b + c <= 1 + 1e-6)) continue;
        const pixel = y * width + x;
        raster.cell[pixel] = cell;
        raster.nodes.set(corners, 3 * pixel);
        raster.weights.set([1 - b - c, b, c], 3 * pixel);
      }
    }
  }
  return raster;
}

// Time runs across and x upwards. The nodes of this raster count through all frames.
function rasterOfSpaceTime({ points, cells, nodes }, times, width, height) {
  const raster = newRaster(width, height);
  const frames = Array.from({ length: width }, (_, x) => nearest(times, ((x + 0.5) / width) * numbers.time.span));
  for (let cell = 0; cell < cells.length / 2; cell++) {
    const [a, b] = cells.subarray(2 * cell, 2 * cell + 2);
    const [ay, by] = [a, b].map((node) => (1 - points[node]) * height - 0.5);
    for (let y = Math.max(0, Math.ceil(Math.min(ay, by))); y <= Math.max(ay, by) && ay !== by; y++) {
      const share = (y - ay) / (by - ay);
      frames.forEach((frame, x) => {
        const pixel = y * width + x;
        raster.cell[pixel] = cell;
        raster.nodes.set([frame * nodes + a, frame * nodes + b, frame * nodes + b], 3 * pixel);
        raster.weights.set([1 - share, share, 0], 3 * pixel);
      });
    }
  }
  return raster;
}

function shadeAt({ nodes, weights }, shades, pixel) {
  const k = 3 * pixel;
  const a = shades[nodes[k]], b = shades[nodes[k + 1]], c = shades[nodes[k + 2]];
  if (a === NO_NUMBER || b === NO_NUMBER || c === NO_NUMBER) return NO_NUMBER;
  return (a * weights[k] + b * weights[k + 1] + c * weights[k + 2] + 0.5) | 0;
}

function paint(canvas, raster, shades, palette) {
  const image = new ImageData(raster.width, raster.height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let pixel = 0; pixel < pixels.length; pixel++) {
    if (raster.cell[pixel] >= 0) pixels[pixel] = palette[shadeAt(raster, shades, pixel)];
  }
  Object.assign(canvas, { width: raster.width, height: raster.height });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function drawBorders(canvas, { points, borders }, lineWidth) {
  const pen = Object.assign(canvas.getContext("2d"), { lineWidth, strokeStyle: "#555" });
  const place = (node) => [points[2 * node] * canvas.width, (1 - points[2 * node + 1]) * canvas.height];
  pen.beginPath();
  for (let k = 0; k < borders.length; k += 2) {
    pen.moveTo(...place(borders[k]));
    pen.lineTo(...place(borders[k + 1]));
  }
  pen.stroke();
}

// Each name stands at the middle of its region's pixels, where there is room for it.
function drawRegionNames(canvas, mesh, raster, zoom) {
  const sums = mesh.regions.map(() => ({ x: 0, y: 0, count: 0 }));
  raster.cell.forEach((cell, pixel) => {
    const sum = cell >= 0 && sums[mesh.regionOfCell[cell] - 1];
    if (!sum) return;
    sum.x += pixel % raster.width;
    sum.y += pixel / raster.width;
    sum.count += 1;
  });
  const pen = canvas.getContext("2d");
  Object.assign(pen, { font: `600 ${11 * zoom}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { lineWidth: 3.5 * zoom, lineJoin: "round", strokeStyle: "#ffffffe8", fillStyle: "#222" });
  sums.forEach(({ x, y, count }, k) => {
    const name = mesh.regions[k];
    if (Math.sqrt(count) < Math.max(24 * zoom, pen.measureText(name).width)) return;
    pen.strokeText(name, x / count, y / count);
    pen.fillText(name, x / count, y / count);
  });
}

function drawColourBar(svg, box, view, label) {
  const bar = { left: box.left + box.width + 18, height: Math.max(150, box.height * 0.8) };
  bar.top = Math.max(box.top, box.top + (box.height - bar.height) / 2);
  const gradient = add(svg, "linearGradient", { id: "shades", x1: 0, x2: 0, y1: 1, y2: 0 });
  view.colours.match(/.{8}/g).forEach((hex, k) => add(gradient, "stop", { offset: k / 254, "stop-color": `#${hex}` }));
  add(svg, "rect", { x: bar.left, y: bar.top, width: 14, height: bar.height, fill: "url(#shades)", stroke: "#9aa1aa" });
  for (const [place, text] of view.ticks) {
    const y = bar.top + (1 - place) * bar.height;
    add(svg, "path", { class: "frame", d: `M${bar.left + 14},${y}h4` });
    add(svg, "text", { x: bar.left + 21, y: y + 4 }, text);
  }
  const longest = Math.max(...view.ticks.map(([, text]) => text.length));
  drawUpright(svg, bar.left + 38 + 6.5 * longest, bar.top + bar.height / 2, label);
}

function drawUpright(svg, x, y, text) {
  add(svg, "text", { transform: `translate(${x},${y}) rotate(-90)`, "text-anchor": "middle" }, text);
}

// A shade stands for a range of values, so of the two scales the one with the narrower range speaks.
function valueText(field, shadeIn) {
  const readings = Object.values(field.views).map((view) => {
    const shade = shadeIn(view);
    const value = view.levels[shade];
    const below = shade ? view.levels[shade - 1] : Math.min(0, value);
    return { value, step: shade === NO_NUMBER ? 0 : Math.abs(value - below) || view.levels[1] - value };
  });
  const { value, step } = readings.sort((a, b) => a.step - b.step)[0];
  if (value === undefined) return "no number";
  if (Math.abs(value) <= step) return `${field.name} within ${amount(step, 1)} of 0`;
  const digits = Math.max(2, Math.ceil(Math.log10(Math.abs(value) / step)));
  return `${field.name} ≈ ${amount(value, digits)} ${field.unit}`;
}
