"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const xy = unpack(data.cells.xy, Int16Array);
const nCells = xy.length / 2;
const FRAME = 10000;
const BACKDROP = "#e6e9ec";

// Draw on a canvas now and whenever its size changes; return the function that draws it again.
function picture(canvas, draw) {
  const pen = canvas.getContext("2d");
  const paint = () => {
    const width = (canvas.width = Math.round(canvas.clientWidth * devicePixelRatio));
    const height = (canvas.height = Math.round(canvas.clientHeight * devicePixelRatio));
    const unit = Math.max(width / 650, 0.7 * devicePixelRatio);
    draw((x, y, radius, color, alpha = 1, rim = false) => {
      pen.globalAlpha = alpha;
      pen.fillStyle = color;
      pen.beginPath();
      pen.arc((x / FRAME) * width, (1 - y / FRAME) * height, radius * unit, 0, 2 * Math.PI);
      pen.fill();
      if (rim) {
        pen.strokeStyle = "#1d2630";
        pen.lineWidth = 0.6 * unit;
        pen.stroke();
      }
    });
  };
  new ResizeObserver(paint).observe(canvas);
  return paint;
}

const cellRadius = Math.min(Math.max(150 / Math.sqrt(nCells), 1.7), 4);

function showMotion(motion) {
  const day = unpack(data.cells.day, Uint16Array), type = unpack(data.cells.type, Uint16Array);
  const points = unpack(motion.xy, Int16Array), types = unpack(motion.type, Uint16Array);
  const radii = unpack(motion.radius, Uint8Array), nFrames = motion.times.length;
  const slider = byId("time"), button = byId("play"), colors = data.cells.colors;

  const paint = picture(byId("motion-map"), (dot) => {
    const frame = Math.min(Math.floor(slider.value), nFrames - 2), part = slider.value - frame;
    const between = (a, b) => a + part * (b - a), near = Math.round(part);
    const time = between(motion.times[frame], motion.times[frame + 1]);
    const gaps = data.cells.days.map((one) => Math.abs(one.time - time));
    const nearest = gaps.indexOf(Math.min(...gaps));
    for (let i = 0; i < nCells; i++) if (day[i] !== nearest) dot(xy[2 * i], xy[2 * i + 1], cellRadius, BACKDROP);
    for (let i = 0; i < nCells; i++) if (day[i] === nearest) dot(xy[2 * i], xy[2 * i + 1], cellRadius, colors[type[i]], 0.3);
    for (let path = 0; path < motion.n_paths; path++) {
      const at = path * nFrames + frame, radius = radii[at + near] / 100;
      const x = between(points[2 * at], points[2 * at + 2]), y = between(points[2 * at + 1], points[2 * at + 3]);
      if (radius) dot(x, y, 3.3 * radius, colors[types[at + near]], 0.95, true);
    }
    byId("now").textContent = motion.names[frame + near];
    slider.setAttribute("aria-valuetext", motion.names[frame + near]);
  });

  let request = null;
  const pause = () => {
    cancelAnimationFrame(request);
    request = null;
    button.textContent = "Play";
  };
  const play = () => {
    const last = nFrames - 1, from = Number(slider.value) < last ? Number(slider.value) : 0, begun = performance.now();
    const step = () => {
      const reached = Math.min(from + ((performance.now() - begun) / 7000) * last, last);
      slider.value = reached;
      paint();
      if (reached < last) request = requestAnimationFrame(step);
      else pause();
    };
    button.textContent = "Pause";
    step();
  };
  button.addEventListener("click", () => (request === null ? play() : pause()));
  slider.addEventListener("input", () => {
    pause();
    paint();
  });
}

function showFates(fates) {
  const values = unpack(fates.values, Uint8Array), nFates = fates.colors.length, CERTAIN = 250;
  const paint = picture(byId("fate-map"), (dot) => {
    const chosen = Number(document.querySelector("input[name=fate]:checked").value), drawn = [];
    for (let i = 0; i < nCells; i++) {
      const own = values.subarray(i * nFates, (i + 1) * nFates);
      const fate = chosen < 0 ? own.indexOf(Math.max(...own)) : chosen;
      dot(xy[2 * i], xy[2 * i + 1], cellRadius, BACKDROP);
      if (own[fate] <= CERTAIN) drawn.push([i, fate, own[fate] / CERTAIN]);
    }
    if (chosen >= 0) drawn.sort((a, b) => a[2] - b[2]);
    for (const [i, fate, probability] of drawn) {
      // Each cell covers those beneath it, so that crowding does not pass for certainty.
      dot(xy[2 * i], xy[2 * i + 1], cellRadius, BACKDROP);
      dot(xy[2 * i], xy[2 * i + 1], cellRadius, fates.colors[fate], probability);
    }
  });
  for (const choice of document.getElementsByName("fate")) choice.addEventListener("change", paint);
}

function followRibbons(sankey) {
  sankey.addEventListener("pointerover", (event) => {
    const type = event.target.closest("[data-type]")?.dataset.type;
    for (const path of sankey.querySelectorAll("path")) {
      path.classList.toggle("faded", type !== undefined && path.dataset.from !== type && path.dataset.to !== type);
    }
  });
  sankey.addEventListener("mouseleave", () => sankey.querySelectorAll(".faded").forEach((path) => path.classList.remove("faded")));
}

if (data.motion) showMotion(data.motion);
if (data.fates) showFates(data.fates);
document.querySelectorAll(".sankey").forEach(followRibbons);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
