// The page's controls, and what each of them redraws.

const film = numbers.film;
const state = { species: numbers.opening.species, frame: 0, spacing: null, quantity: null, timer: null };
const stage = { box: null, raster: null, thumbnail: null, cursors: [] };
const shownField = () => film.fields.find((field) => field.name === state.species);
const shownView = () => shownField().views[state.spacing ?? shownField().spacing];
const isLine = () => film.mesh.dimension === 1;
const totalTitle = (curve) => withUnit(numbers.wellMixed ? curve.name : `total ${curve.name}`, curve.unit);

function fillSwitch(group, names, chosen, choose) {
  if (!group.children.length) {
    for (const name of names) add(group, "button", { type: "button", value: name }, name).onclick = () => choose(name);
  }
  for (const button of group.children) button.setAttribute("aria-pressed", button.value === chosen);
}

function fillCharts(grid, curves, titleOf, height) {
  grid.replaceChildren();
  const cells = curves.map(() => add(grid, "div")); // all of them first, as their number sets their width
  curves.forEach((curve, k) => drawChart(cells[k], curve, titleOf(curve), height));
}

function showTotals() {
  const curves = numbers.curves.filter((curve) => curve.region === null);
  if (curves.length) fillCharts(find("#totals .charts"), curves, totalTitle, curves.length > 2 ? 220 : 300);
}

function showRegions(quantity) {
  const curves = numbers.curves.filter((curve) => curve.region !== null);
  const names = [...new Set(curves.map((curve) => curve.name))];
  if (!names.length) return;
  state.quantity = names.includes(quantity) ? quantity : names[0];
  fillSwitch(find("#regions .switch"), names, state.quantity, showRegions);
  const shown = curves.filter((curve) => curve.name === state.quantity);
  fillCharts(find("#regions .charts"), shown, (curve) => `${curve.region}: ${withUnit(curve.name, curve.unit)}`, 160);
}

function layOutStage() {
  const mesh = film.mesh;
  const room = Math.max(120, find("#picture").clientWidth - 170);
  const tallest = Math.min(560, Math.max(340, innerHeight - 360));
  const width = isLine() ? room : Math.min(room, tallest / mesh.aspect);
  const height = isLine() ? Math.min(tallest, 460, width * 1.2) : width * mesh.aspect;
  const box = (stage.box = { left: 64 + (room - width) / 2, top: 8, width, height });
  const zoom = Math.min(2, Math.max(1.5, devicePixelRatio));
  const size = [width, height].map((length) => Math.ceil(length * zoom));
  stage.raster = isLine() ? rasterOfSpaceTime(mesh, film.times, ...size) : rasterOfTriangles(mesh, ...size);
  const lines = Object.assign(find("#lines"), { width: size[0], height: size[1] });
  for (const canvas of [find("#map"), lines]) {
    for (const [key, pixels] of Object.entries(box)) canvas.style[key] = `${pixels}px`;
  }
  if (isLine()) return;
  const small = Math.min(300, 300 / mesh.aspect);
  stage.thumbnail ??= rasterOfTriangles(mesh, Math.ceil(small), Math.ceil(small * mesh.aspect));
  drawBorders(lines, mesh, 0.7 * zoom);
  if (mesh.regions.length <= 30) drawRegionNames(lines, mesh, stage.raster, zoom);
}

function showAxes() {
  const svg = find("#picture svg");
  const { box } = stage;
  const [across, up] = isLine() ? [{ ...numbers.time, ticks: timeTicks() }, film.mesh.axes[0]] : film.mesh.axes;
  svg.replaceChildren();
  svg.setAttribute("width", find("#picture").clientWidth);
  svg.setAttribute("height", Math.max(150, box.height) + 48);
  add(svg, "path", { class: "frame", d: `M${box.left},${box.top}v${box.height}` });
  drawBottomAxis(svg, box, across.ticks, across.label);
  drawSideAxis(svg, box, up.ticks, 4);
  drawUpright(svg, box.left - 50, box.top + box.height / 2, up.label);
  drawColourBar(svg, box, shownView(), withUnit(state.species, shownField().unit));
}

function showStory() {
  find("#story").replaceChildren();
  for (const frame of isLine() ? [] : shownView().story) {
    const button = add(find("#story"), "button", { type: "button" });
    const canvas = add(button, "canvas");
    paint(canvas, stage.thumbnail, shownView().frame(frame), shownView().palette);
    drawBorders(canvas, film.mesh, 0.6);
    add(button, "span", {}, film.moments[frame]);
    button.onclick = () => showFrame(frame);
  }
}

// Beside the picture: the species' total, and under it the profile on a line or else another total.
function showCompanions() {
  const totals = numbers.curves.filter((curve) => curve.region === null);
  const own = totals.find((curve) => curve.name === state.species);
  const others = totals.filter((curve) => curve !== own);
  const other = others.find((curve) => curve.dots[0].length) ?? others.at(-1);
  const height = Math.max(170, stage.box.height / 2);
  stage.cursors = [drawChart(find("#total"), own, totalTitle(own), height)];
  if (isLine()) stage.cursors.push(drawProfile(find("#detail"), own.colour, height));
  else if (other) stage.cursors.push(drawChart(find("#detail"), other, totalTitle(other), height));
}

function drawProfile(parent, colour, height) {
  const { points, cells, axes } = film.mesh;
  const title = withUnit(state.species, shownField().unit);
  const [low, high] = shownView().used;
  const zoomed = (place) => (place - low) / (high - low);
  const ticks = shownView().ticks.map(([place, text]) => [zoomed(place), text]);
  const inside = ticks.filter(([place]) => Math.abs(place - 0.5) < 0.501);
  const { svg, x, y } = chartFrame(parent, title, height, inside, axes[0].ticks, axes[0].label);
  const line = add(svg, "path", { class: "model", stroke: colour, "stroke-width": 2, "stroke-linecap": "round" });
  return () => {
    const shades = shownView().frame(state.frame);
    const step = (node, k) => `${k % 2 ? "L" : "M"}${x(points[node])},${y(zoomed(shades[node] / 254))}`;
    line.setAttribute("d", Array.from(cells, step).join(""));
    parent.firstChild.textContent = `${title}, ${film.moments[state.frame]}`;
  };
}

function showField() {
  const field = shownField();
  const view = shownView();
  fillSwitch(find("#species"), film.fields.map((each) => each.name), state.species, (name) => {
    state.species = name;
    showField();
    showRegions(name);
  });
  fillSwitch(find("#spacing"), ["linear", "log"], state.spacing ?? field.spacing, (spacing) => {
    state.spacing = spacing;
    showField();
  });
  const below = !view.diverging && (field.negative || view === field.views.log);
  const clipped = below ? " Values below the scale take its palest colour." : "";
  find("#extent").textContent = `The colour scale is the same at all times. ${field.extent}${clipped}`;
  if (isLine()) paint(find("#map"), stage.raster, view.shades, view.palette);
  showAxes();
  showStory();
  showCompanions();
  showFrame(state.frame);
}

function showFrame(frame) {
  state.frame = find("#time").value = frame;
  find("#moment").textContent = film.moments[frame];
  find("#time").setAttribute("aria-valuetext", film.moments[frame]);
  for (const move of stage.cursors) move(film.times[frame]);
  if (!isLine()) return paint(find("#map"), stage.raster, shownView().frame(frame), shownView().palette);
  const { width, height } = stage.raster;
  const pen = find("#lines").getContext("2d");
  const x = (film.times[frame] / numbers.time.span) * (width - 2);
  pen.clearRect(0, 0, width, height);
  for (let y = 0; y < height; y += 6) {
    pen.fillStyle = y % 12 ? "#fff" : "#222";
    pen.fillRect(x, y, 2, 6);
  }
}

function describePlace(across, down) {
  const { raster, box } = stage;
  const column = Math.floor((across / box.width) * raster.width);
  const pixel = Math.floor((down / box.height) * raster.height) * raster.width + column;
  if (!(raster.cell[pixel] >= 0)) return "";
  const value = valueText(shownField(), (view) => shadeAt(raster, isLine() ? view.shades : view.frame(state.frame), pixel));
  const place = isLine()
    ? film.moments[Math.floor(raster.nodes[3 * pixel] / film.mesh.nodes)]
    : film.mesh.regions[film.mesh.regionOfCell[raster.cell[pixel]] - 1];
  return place ? `${place}\n${value}` : value;
}

function setPlaying(playing) {
  const last = film.times.length - 1;
  clearInterval(state.timer);
  find("#play").textContent = playing ? "Pause" : "Play";
  if (playing && (state.frame === last || state.timer === null)) showFrame(0);
  const advance = () => (state.frame < last ? showFrame(state.frame + 1) : setPlaying(false));
  if (playing) state.timer = setInterval(advance, Math.min(400, Math.max(25, 9000 / last)));
}

function showAll() {
  showTotals();
  const observed = numbers.curves.find((curve) => curve.region !== null && curve.dots[0].length);
  showRegions(state.quantity ?? observed?.name ?? state.species);
  if (!film?.mesh.nodes) return;
  layOutStage();
  showField();
}

async function start() {
  if (film) {
    await unpackFilm(film);
    state.frame = nearest(film.times, numbers.opening.time);
    find("#time").max = film.times.length - 1;
    find("#time").oninput = (event) => showFrame(Number(event.target.value));
    find("#time").onpointerdown = () => setPlaying(false);
    find("#play").onclick = () => setPlaying(find("#play").textContent === "Play");
    explainOnHover(find("#lines"), describePlace);
  }
  showAll();
  let width = find("main").clientWidth;
  new ResizeObserver(() => {
    if (width !== (width = find("main").clientWidth)) requestAnimationFrame(showAll);
  }).observe(find("main"));
  document.body.dataset.ready = "yes";
}

// An open frame holds back the load event, so that a screenshot or a print taken then finds the page drawn.
const holder = document.body.appendChild(Object.assign(document.createElement("iframe"), { hidden: true }));
holder.contentDocument?.open();
start()
  .catch((error) => {
    Object.assign(find("#fault"), { hidden: false, textContent: `This browser cannot draw the page: ${error}` });
    document.body.dataset.ready = "failed";
  })
  .finally(() => {
    holder.contentDocument?.close();
    holder.remove();
  });
