// Plays the series that player.py packs into the element "series".
"use strict";
const byId = (id) => document.getElementById(id);
const series = JSON.parse(byId("series").textContent);
const decode = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const images = decode(series.images, Int8Array), signal = decode(series.signal, Float32Array);
const [outlines, rest, electrodes] = ["outlines", "rest", "electrodes"].map((name) => decode(series[name], Int16Array));
const frames = series.times.length, side = series.pixels;
const perImage = images.length / frames, perBelt = electrodes.length / frames;
const [picture, trace, slider] = ["picture", "trace", "time"].map(byId);
const SIZE = picture.width, MARGIN = 0.12;

// For each pixel of the series, its place in a frame's values; -1 outside.
let count = 0;
const places = Array.from(decode(series.inside, Uint8Array), (inside) => (inside ? count++ : -1));
const toCanvas = (x, y) => [(x / 1e4 + MARGIN) * SIZE / (1 + 2 * MARGIN), (1 + MARGIN - y / 1e4) * SIZE / (1 + 2 * MARGIN)];
const pointsOf = (values) => Array.from({ length: values.length / 2 }, (_, k) => toCanvas(values[2 * k], values[2 * k + 1]));
const restPoints = pointsOf(rest);
const centre = [0, 1].map((axis) => restPoints.reduce((sum, point) => sum + point[axis], 0) / restPoints.length);
const radius = (point) => Math.hypot(point[0] - centre[0], point[1] - centre[1]);
const turnOf = (x, y) => Math.round(Math.atan2(y - centre[1], x - centre[0]) * 180 / Math.PI + 180) % 360;
const apart = (a, b) => Math.min(Math.abs(a - b), 360 - Math.abs(a - b));
const turns = restPoints.map((point) => turnOf(...point));
const nearest = Array.from({ length: 360 }, (_, turn) =>
  turns.reduce((best, own, k) => (apart(own, turn) < apart(turns[best], turn) ? k : best), 0));
const rays = Uint16Array.from({ length: SIZE * SIZE }, (_, k) => nearest[turnOf(k % SIZE, Math.floor(k / SIZE))]);
const layer = Object.assign(document.createElement("canvas"), { width: SIZE, height: SIZE });

// Bilinear among the neighbours that are inside.
function valueAt(frame, column, row) {
  const left = Math.floor(column), below = Math.floor(row);
  let sum = 0, weights = 0;
  for (let i = left; i <= left + 1; i++) for (let j = below; j <= below + 1; j++) {
    if (i < 0 || j < 0 || i >= side || j >= side || places[j * side + i] < 0) continue;
    const weight = (1 - Math.abs(column - i)) * (1 - Math.abs(row - j)) + 1e-6;
    sum += weight * images[frame * perImage + places[j * side + i]];
    weights += weight;
  }
  return weights ? sum / weights : null;
}

function drawBody(frame) {
  const gain = byId("magnify").checked ? 5 : 1, context = picture.getContext("2d");
  const outline = pointsOf(rest.map((at, k) => at + gain * (outlines[frame * rest.length + k] - at)));
  // The tissue moves with the outline, along its ray from the centre.
  const shrink = outline.map((point, k) => radius(restPoints[k]) / radius(point));
  const pixels = new ImageData(SIZE, SIZE), scale = (1 + 2 * MARGIN) / SIZE;
  for (let k = 0; k < SIZE * SIZE; k++) {
    const x = centre[0] + (k % SIZE - centre[0]) * shrink[rays[k]];
    const y = centre[1] + (Math.floor(k / SIZE) - centre[1]) * shrink[rays[k]];
    const value = valueAt(frame, (x * scale - MARGIN) * (side - 1), (1 + MARGIN - y * scale) * (side - 1));
    if (value === null) continue;
    pixels.data.set(series.colours[Math.round(value) + 127], 4 * k);
    pixels.data[4 * k + 3] = 255;
  }
  layer.getContext("2d").putImageData(pixels, 0, 0);
  const path = new Path2D();
  outline.forEach((point) => path.lineTo(...point));
  path.closePath();
  context.clearRect(0, 0, SIZE, SIZE);
  context.save();
  context.clip(path);
  context.drawImage(layer, 0, 0);
  context.restore();
  context.stroke(path);
  Object.assign(context, { font: "11px sans-serif", textAlign: "center", textBaseline: "middle" });
  pointsOf(electrodes.subarray(frame * perBelt, (frame + 1) * perBelt)).forEach((point, k) => {
    const ray = nearest[turnOf(...point)], out = radius(outline[ray]) / radius(point);
    const at = (extra) => point.map((value, axis) => centre[axis] + (value - centre[axis]) * (out + extra / radius(point)));
    context.fillRect(at(0)[0] - 2, at(0)[1] - 2, 4, 4);
    context.fillText(k + 1, ...at(12));
  });
}

const slices = series.slices.map((slice) => ({ ...slice, values: decode(slice.values, Int8Array) }));
const OUTSIDE = -128;

function drawSlice({ shape: [rows, columns], extent, values }, number, frame) {
  const canvas = byId(`slice${number}`), context = canvas.getContext("2d"), pixels = new ImageData(columns, rows);
  values.subarray(frame * rows * columns, (frame + 1) * rows * columns).forEach((value, k) => {
    const flipped = (rows - 1 - Math.floor(k / columns)) * columns + k % columns;
    if (value !== OUTSIDE) pixels.data.set([...series.colours[value + 127], 255], 4 * flipped);
  });
  const small = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  small.getContext("2d").putImageData(pixels, 0, 0);
  const [wide, tall] = extent.map((share) => share * canvas.width);
  context.fillStyle = "#c8c8c8";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(small, (canvas.width - wide) / 2, (canvas.height - tall) / 2, wide, tall);
}

const lowest = Math.min(...signal), highest = Math.max(...signal);
const [start, end] = [series.signalTimes[0], Math.max(series.signalTimes.at(-1), series.times.at(-1))];
const across = (time) => (time - start) / (end - start || 1) * trace.width;

function drawTrace(frame) {
  const context = trace.getContext("2d"), up = (value) => 5 + (highest - value) / (highest - lowest || 1) * (trace.height - 10);
  context.clearRect(0, 0, trace.width, trace.height);
  context.fillStyle = "#d1e5f0";
  for (const [from, to] of series.breaths) context.fillRect(across(from), 0, Math.max(across(to) - across(from), 1), trace.height);
  context.fillStyle = "#b00020";
  series.miss.forEach((miss, k) => miss > series.untrusted && context.fillRect(across(series.times[k]) - 1, trace.height - 6, 3, 6));
  context.beginPath();
  signal.forEach((value, k) => context.lineTo(across(series.signalTimes[k >> 1]), up(value)));
  context.strokeStyle = "#2166ac";
  context.stroke();
  context.fillStyle = "black";
  context.fillRect(across(series.times[frame]) - 0.5, 0, 1.5, trace.height);
}

function show(frame) {
  slider.value = frame;
  if (!slices.length) drawBody(frame);
  slices.forEach((slice, number) => drawSlice(slice, number, frame));
  drawTrace(frame);
  const time = series.times[frame], miss = series.miss[frame];
  const when = series.unit === "s" ? `${time.toFixed(2)} s` : `frame ${time}`;
  byId("clock").textContent = `${when}, miss ${miss.toFixed(2)}${miss > series.untrusted ? ": not to be trusted" : ""}`;
}

let timer = null;
byId("play").onclick = () => {
  const pace = series.unit === "s" ? 1000 * (end - start) / frames : 100;
  timer = timer ? clearInterval(timer) : setInterval(() => show((+slider.value + 1) % frames), Math.min(Math.max(pace, 30), 200));
  byId("play").textContent = timer ? "Pause" : "Play";
};
slider.max = frames - 1;
slider.oninput = byId("magnify").onchange = () => show(+slider.value);
trace.onclick = (event) => {
  const away = series.times.map((time) => Math.abs(across(time) / trace.width - event.offsetX / trace.clientWidth));
  show(away.indexOf(Math.min(...away)));
};
byId("scale").style.background = `linear-gradient(to right, ${series.colours.filter((_, k) => k % 16 === 0 || k === 254).map((rgb) => `rgb(${rgb})`)})`;
// It opens on the largest change, which says more than the first frame.
const furthest = slices.length && signal[0] - lowest > highest - signal[0] ? lowest : highest;
const peak = series.signalTimes[signal.indexOf(furthest) >> 1];
show(Math.max(series.times.findIndex((time) => time >= peak), 0));
