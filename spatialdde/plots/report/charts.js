"use strict";
// Line charts in SVG. Words reach the page through textContent only, so names stay text.

const numbers = JSON.parse(document.getElementById("numbers").textContent);
const find = (selector) => document.querySelector(selector);

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const child = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function amount(value, digits = 5) {
  const size = Math.abs(value);
  let text = Number(value.toPrecision(digits)).toLocaleString("en-US", { maximumSignificantDigits: digits });
  if (size && (size < 1e-4 || size >= 1e10)) text = Number(value.toPrecision(digits)).toExponential();
  return text.replace("e+", "e").replaceAll("-", "−");
}

const withUnit = (name, unit) => (unit ? `${name} (${unit})` : name);

function timeText(t) {
  if (!numbers.time.date) return `t = ${amount(numbers.time.start + t, 8)}`;
  const date = new Date(Date.parse(numbers.time.date) + Math.round(t * 86400) * 1000);
  return date.toISOString().slice(0, 16).replace("T00:00", "").replace("T", " ");
}

function nearest(values, wanted) {
  const distance = (k) => Math.abs(values[k] - wanted);
  return values.reduce((best, _, k) => (distance(k) < distance(best) ? k : best), 0);
}

// `describe` gets the pointer's place in the element, in pixels, and returns the words to show.
function explainOnHover(element, describe) {
  const tip = find("#tip");
  element.onpointerleave = () => (tip.hidden = true);
  element.onpointermove = (event) => {
    const box = element.getBoundingClientRect();
    tip.textContent = describe(event.clientX - box.left, event.clientY - box.top);
    tip.hidden = !tip.textContent;
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
    tip.style.top = `${event.clientY + 16}px`;
  };
}

// Ticks are pairs of a place, from 0 to 1 along the axis, and a label.
function drawBottomAxis(svg, box, ticks, label) {
  const y = box.top + box.height;
  add(svg, "path", { class: "frame", d: `M${box.left},${y}h${box.width}` });
  const longest = Math.max(...ticks.map(([, text]) => text.split("\n")[0].length));
  const crowded = ticks.length * (6.5 * longest + 6) > box.width;
  ticks.forEach(([place, text], k) => {
    const x = box.left + place * box.width;
    add(svg, "path", { class: "frame", d: `M${x},${y}v4` });
    if (crowded && k % 2) return;
    text.split("\n").forEach((line, row) => add(svg, "text", { x, y: y + 17 + 13 * row, "text-anchor": "middle" }, line));
  });
  add(svg, "text", { x: box.left + box.width / 2, y: y + 32, "text-anchor": "middle" }, label);
}

function drawSideAxis(svg, box, ticks, length) {
  for (const [place, text] of ticks) {
    const y = box.top + (1 - place) * box.height;
    add(svg, "path", { class: length > 4 ? "grid" : "frame", d: `M${box.left - 4},${y}h${length}` });
    add(svg, "text", { x: box.left - 7, y: y + 4, "text-anchor": "end" }, text);
  }
}

const timeTicks = () => numbers.time.ticks.map(([t, text]) => [t / numbers.time.span, text]);

// Round limits around the values, from zero unless that would flatten them.
function valueAxis(values) {
  let [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const flat = high - low <= 1e-7 * Math.abs(high) + 1e-290;
  if (low > 0 && (flat || low < high / 2)) low = 0;
  if (flat) [low, high] = high < -1e-290 ? [low, 0] : [low, high > 1e-290 ? high : 1];
  const rough = high / 5 - low / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.floor(low / step + 0.01);
  const count = Math.max(1, Math.ceil(high / step - 0.01) - first);
  const ticks = Array.from({ length: count + 1 }, (_, k) => [k / count, amount((first + k) * step, 10)]);
  return { ticks, place: (value) => (value / step - first) / count };
}

function chartFrame(parent, title, height, sideTicks, bottomTicks, bottomLabel) {
  parent.replaceChildren();
  add(parent, "h4", { title }, title);
  const left = Math.max(44, 14 + 7 * Math.max(...sideTicks.map(([, text]) => text.length)));
  const box = { left, top: 10, width: parent.clientWidth - left - 16, height: height - 46 };
  const svg = add(parent, "svg", { width: parent.clientWidth, height, role: "img", "aria-label": title });
  drawSideAxis(svg, box, sideTicks, box.width + 4);
  drawBottomAxis(svg, box, bottomTicks, bottomLabel);
  const x = (place) => (box.left + place * box.width).toFixed(1);
  const y = (place) => (box.top + (1 - place) * box.height).toFixed(1);
  return { svg, box, x, y };
}

// Returns a function that moves the chart's cursor to a time.
function drawChart(parent, curve, title, height) {
  const [times, values] = curve.line;
  const dots = curve.dots[0].map((t, k) => [t, curve.dots[1][k]]).filter(([t]) => t <= numbers.time.span);
  const axis = valueAxis([...values, ...dots.map(([, value]) => value)].filter((value) => value !== null));
  const { svg, box, x, y } = chartFrame(parent, title, height, axis.ticks, timeTicks(), numbers.time.label);
  const at = (t, value) => `${x(t / numbers.time.span)},${y(axis.place(value))}`;
  const pen = { fill: "none", "stroke-linecap": "round", "stroke-linejoin": "round" };
  if (dots.length) {
    const d = dots.map((dot) => `M${at(...dot)}h0`).join("");
    add(svg, "path", { class: "data", d, ...pen, stroke: "#333", "stroke-width": 4, opacity: 0.7 });
  }
  const move = (k) => (k && values[k - 1] !== null ? `L${at(times[k], values[k])}` : `M${at(times[k], values[k])}h0`);
  const d = values.map((value, k) => (value === null ? "" : move(k))).join("");
  add(svg, "path", { class: "model", d, ...pen, stroke: curve.colour, "stroke-width": times.length > 1 ? 2 : 7 });
  explainOnHover(svg, (across) => {
    const k = nearest(times, ((across - box.left) / box.width) * numbers.time.span);
    const seen = dots.filter(([t]) => t === times[k]).map(([, value]) => `data: ${amount(value, 7)}`);
    return [timeText(times[k]), `model: ${values[k] === null ? "none" : amount(values[k], 7)}`, ...seen].join("\n");
  });
  const cursor = add(svg, "path", { class: "cursor" });
  return (t) => cursor.setAttribute("d", `M${x(t / numbers.time.span)},${box.top}v${box.height}`);
}
