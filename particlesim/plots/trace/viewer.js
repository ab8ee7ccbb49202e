// Plays the recording that viewer.py packs, on the charts that charts.py lays out.
// A frame is one recorded time. Nothing is drawn between frames, since nothing was recorded there.

const ARRAYS = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f8: Float64Array };
const SPEEDS = [0.1, 0.25, 0.5, 1, 2, 4, 10, 40];
const FRAMES_A_SECOND = 30; // at speed 1
const PICKING_PIXELS = 20;
const DIGIT_PIXELS = 10;
const ROUNDING = 1e-6; // of a frame or a sample

const element = (id) => document.getElementById(id);
const brief = (value, digits = 4) => String(Number(value.toPrecision(digits)));
const whole = (value) => value.toLocaleString("en");

async function unpacked({ kind, data }) {
  const bytes = Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new ARRAYS[kind](await new Response(stream).arrayBuffer());
}

const recording = JSON.parse(element("recording").textContent);
const { every, lastFrame, molecules, along, upright, caught, timeUnit } = recording;
const states = Object.keys(recording.stateNames);
const arrays = {};
for (const [name, packed] of Object.entries(recording.arrays)) {
  arrays[name] = await unpacked(packed);
}
for (const [id, item] of Object.entries(JSON.parse(element("charts").textContent))) {
  await Bokeh.embed.embed_item(item, id);
}
const models = new Map(
  Bokeh.documents.flatMap((each) => [...each.all_models]).map((model) => [model.name, model]),
);

let frame = 0;
let picked = 0; // an index into `molecules`
let playing = null; // the pending animation frame

// The recording

const frameCount = (m) => arrays.pathStart[m + 1] - arrays.pathStart[m];
const stateOf = (place) => states[arrays.state[place]];
const frameAt = (time) => Math.ceil(time / every - ROUNDING);
const height = (axis, m, place) => (axis.unit ? arrays[axis.column][place] : recording.rows[m]);

/** Molecule m's place at a frame: −1 before its release, and its last one after it has gone. */
function placeOf(m, at) {
  const age = Math.min(at - arrays.firstFrame[m], frameCount(m) - 1);
  return age < 0 ? -1 : arrays.place[arrays.pathStart[m] + age];
}

function eventsOf(m) {
  const first = arrays.eventStart[m];
  return Array.from({ length: arrays.eventStart[m + 1] - first }, (_, index) => ({
    time: arrays.eventTime[first + index],
    position: arrays.eventPosition[first + index],
    kind: recording.eventKinds[arrays.eventKind[first + index]],
  }));
}

const isCatch = (event) => ["bind", "enter", "absorb"].includes(event.kind);

// Drawing

function show(wanted) {
  frame = Math.max(0, Math.min(wanted, lastFrame));
  const time = frame * every;
  element("scrub").value = frame;
  element("clock").textContent = `${time.toFixed(decimals)} ${timeUnit}`;
  models.get("cursor").location = time;
  keepInView(time);
  showMolecules(time);
  showPicked();
  showReading(time);
}

function keepInView(time) {
  const range = models.get("time");
  const width = range.end - range.start;
  if (time < range.start || time > range.end) {
    const start = Math.max(0, Math.min(time - width / 10, range.bounds[1] - width));
    range.setv({ start, end: start + width });
  }
}

function showMolecules(time) {
  const groups = Object.fromEntries(states.map((state) => [state, []]));
  const places = molecules.map((_, m) => placeOf(m, frame));
  places.forEach((place, m) => place >= 0 && groups[stateOf(place)].push(m));
  const { low, high, source } = recording.track.findLast((each) => each.time <= time);
  for (const axis of upright) {
    models.get(`track ${axis.column}`).data = { low: [low], high: [high], source: [source] };
    for (const state of ["free", caught]) {
      models.get(`${state} ${axis.column}`).data = {
        x: groups[state].map((m) => arrays.position[places[m]]),
        y: groups[state].map((m) => height(axis, m, places[m])),
      };
    }
  }
  for (const [state, label] of tally) label.textContent = whole(groups[state].length);
  showHidden();
}

function showHidden() {
  const { start, end } = models.get("along");
  const drawn = ["free", caught].flatMap((s) => models.get(`${s} ${upright[0].column}`).data.x);
  const hidden = drawn.filter((x) => x < start || x > end).length;
  element("hidden").textContent = hidden ? `Left or right of the view: ${whole(hidden)}` : "";
}

function showPicked() {
  const place = placeOf(picked, frame);
  const first = arrays.pathStart[picked];
  const frames = Math.min(frame - arrays.firstFrame[picked] + 1, frameCount(picked));
  const trail = Array.from(arrays.place.subarray(first, first + Math.max(frames, 0)));
  for (const axis of upright) {
    const x = trail.map((each) => arrays.position[each]);
    const y = trail.map((each) => height(axis, picked, each));
    models.get(`trail ${axis.column}`).data = { x, y };
    models.get(`picked ${axis.column}`).data = { x: x.slice(-1), y: y.slice(-1) };
  }
  let words = place < 0 ? "Not yet released" : recording.stateNames[stateOf(place)];
  if (place >= 0 && !Number.isNaN(arrays.position[place])) {
    const axes = [along, ...upright].filter((axis) => axis.unit);
    const values = axes.map((axis) => `${brief(arrays[axis.column][place])} ${axis.unit}`);
    words += ` at ${values.join(", ")}`;
  }
  element("whereabouts").textContent = words;
}

function showReading(time) {
  const taken = Math.floor(time / recording.sampleInterval + ROUNDING);
  const sample = Math.min(taken, arrays.count.length) - 1;
  element("count").textContent = sample < 0 ? "–" : whole(arrays.count[sample]);
  element("expected").textContent = sample < 0 ? "–" : arrays.mean[sample].toFixed(2);
  const sending = time - recording.firstSymbolAt;
  const symbol = recording.symbols[Math.floor(sending / recording.symbolInterval + ROUNDING)];
  element("symbol").textContent = symbol ?? "–";
}

function showDigitsIfTheyFit() {
  const { start, end } = models.get("time");
  const pixels = (models.get("symbols").inner_width * recording.symbolInterval) / (end - start);
  models.get("digits").visible = pixels >= DIGIT_PIXELS;
}

/** A list of moments, each of which takes the page to its time. */
function listMoments(id, moments) {
  const items = document.createDocumentFragment();
  for (const { time, text } of moments) {
    const button = Object.assign(document.createElement("button"), { textContent: text });
    button.onclick = () => goTo(frameAt(time));
    items.appendChild(document.createElement("li")).append(button);
  }
  element(id).replaceChildren(items);
}

// What the user does

function pick(m) {
  picked = m;
  element("molecule").value = molecules[m];
  const places = Array.from(arrays.place.subarray(arrays.pathStart[m], arrays.pathStart[m + 1]));
  const y = places.map((place) => arrays.position[place]);
  models.get("walk").data = { x: places.map((_, age) => (arrays.firstFrame[m] + age) * every), y };
  models.get("reach").end = y.reduce((top, each) => (each > top ? each : top), usualReach);

  const events = eventsOf(m);
  events.forEach((event, index) => {
    event.until = event.kind === "absorb" ? event.time : events[index + 1]?.time;
    event.text = `${brief(event.time, 7)} ${timeUnit}: ${recording.eventNames[event.kind]}`;
    if (isCatch(event) && event.until > event.time) {
      event.text += ` for ${brief(event.until - event.time, 3)} ${timeUnit}`;
    }
  });
  const catches = events.filter(isCatch);
  models.get("episodes").data = {
    start: catches.map((event) => event.time),
    stop: catches.map((event) => event.until ?? lastFrame * every),
    y: catches.map((event) => event.position),
  };
  listMoments("history", events);
  element("history").dataset.molecule = molecules[m];
  showPicked();
}

function pickNear(axis, { x, y }) {
  const { inner_width, inner_height, x_range, y_range } = models.get(axis.column);
  const gaps = molecules.map((_, m) => {
    const place = placeOf(m, frame);
    if (place < 0) return NaN;
    return Math.hypot(
      ((arrays.position[place] - x) * inner_width) / (x_range.end - x_range.start),
      ((height(axis, m, place) - y) * inner_height) / (y_range.end - y_range.start),
    );
  });
  const least = gaps.reduce((best, gap) => (gap < best ? gap : best), PICKING_PIXELS);
  // Several molecules may share a cell, so each click takes the next of them.
  const nearest = [...gaps.keys()].filter((m) => gaps[m] === least);
  if (nearest.length) pick(nearest.find((m) => m > picked) ?? nearest[0]);
}

/** Not every number was recorded, so go on to the next that was, in the direction of the change. */
function pickNumber(number) {
  const isUp = number > molecules[picked];
  const m = isUp
    ? molecules.findIndex((each) => each >= number)
    : molecules.findLastIndex((each) => each <= number);
  pick(m >= 0 ? m : isUp ? molecules.length - 1 : 0);
}

function play() {
  let position = frame < lastFrame ? frame : 0;
  let before = null;
  const advance = (now) => {
    const seconds = Math.min((now - (before ?? now)) / 1000, 0.25); // a hidden tab stands still
    position += seconds * FRAMES_A_SECOND * element("speed").value;
    before = now;
    if (Math.floor(position) !== frame) show(Math.floor(position));
    if (frame < lastFrame) playing = requestAnimationFrame(advance);
    else pause();
  };
  playing = requestAnimationFrame(advance);
  element("play").textContent = "Pause";
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  element("play").textContent = "Play";
}

const toggle = () => (playing === null ? play() : pause());

function goTo(wanted) {
  pause();
  show(wanted);
}

function onKey(event) {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && !event.target.matches("input, select")) goTo(frame + step);
  else if (event.key === " " && !event.target.matches("button, select")) toggle();
  else return;
  event.preventDefault();
}

// Setting up

function tallyLabel(state) {
  const label = document.createElement("span");
  if (state in recording.colours) {
    label.className = "key dot";
    label.style.setProperty("--colour", recording.colours[state]);
  }
  label.append(`${recording.stateNames[state]} `);
  element("tally").append(label);
  return label.appendChild(document.createElement("b"));
}

const decimals = (brief(every, 6).split(".")[1] ?? "").length;
const usualReach = models.get("reach").end;
const occurring = states.filter((state, code) => state === "free" || arrays.state.includes(code));
const tally = occurring.map((state) => [state, tallyLabel(state)]);

for (const speed of SPEEDS) {
  const label = `${brief(speed * FRAMES_A_SECOND * every, 3)} ${timeUnit} a second`;
  element("speed").add(new Option(label, speed, speed === 1, speed === 1));
}
for (const { time } of recording.changes) element("marks").append(new Option("", frameAt(time)));
listMoments("changes", recording.changes);
element("events").hidden = !recording.changes.length;
element("band").hidden = !recording.hasBand;
element("scope").textContent =
  `Recorded molecules: ${whole(molecules.length)}, shown every ${brief(every, 6)} ${timeUnit}. ` +
  "The count is of all molecules, at the latest sample.";

element("scrub").max = lastFrame;
element("scrub").oninput = (event) => goTo(Number(event.target.value));
element("play").onclick = toggle;
element("rewind").onclick = () => goTo(0);
element("molecule").onchange = (event) => pickNumber(Number(event.target.value));
document.onkeydown = onKey;
for (const axis of upright) models.get(axis.column).on_event("tap", (tap) => pickNear(axis, tap));
for (const name of ["path", "count", "symbols"]) {
  models.get(name).on_event("tap", (tap) => goTo(Math.round(tap.x / every)));
}
models.get("time").change.connect(showDigitsIfTheyFit);
models.get("along").change.connect(showHidden);

// Open on something to see: the first pulse as it arrives, and a molecule that the receiver meets.
const peak = arrays.mean.reduce((top, each) => Math.max(top, each));
const rising = arrays.mean.findIndex((each) => each >= peak / 2);
const met = molecules.findIndex((_, m) => eventsOf(m).some(isCatch));
pick(Math.max(met, 0));
show(frameAt((rising + 1) * recording.sampleInterval));
document.body.dataset.ready = "true";
