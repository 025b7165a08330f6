// The first tab: the overlay, the advice, the verdict and the buttons.

const LONG_ADVICE_LETTERS = 110;
const LABEL_SHARE = 0.13; // of a tile's width: the height of its label
const QUESTIONS = {
  calibrate: (state) => [
    `Calibrate from ${views(state.view_count)}?`,
    "The result goes live, unless it fails or the live calibration is better.",
    "Calibrate",
  ],
  cancel: () => ["Stop it?", "The work so far is dropped. The views and the live calibration stay.", "Stop"],
  reset: (state) => [
    "Start again?",
    `This drops ${views(state.view_count)}. The live calibration stays.`,
    "Drop the views",
  ],
  check: () => [
    "Check the live calibration?",
    "Show the board in five poses for each camera. Views that have made a calibration are dropped first.",
    "Check",
  ],
  rollback: (state) => [
    "Roll back?",
    `Calibration ${state.live_id.slice(0, 8)} is withdrawn, and ${state.earlier_ids[0].slice(0, 8)} goes live again.`,
    "Roll back",
  ],
  hand_over: () => [
    "Hand the calibration to the driver?",
    "It replaces the values in the driver's own camera_info. A copy of those is kept.",
    "Hand over",
  ],
  restore_driver: () => ["Restore the driver?", "It gets back what it had before the hand-over.", "Restore"],
  set_board: (state, board) => [
    "Change the board?",
    `Capture will look for ${board.words}, until it restarts.` +
      (state.view_count ? ` It sets aside its ${views(state.view_count)}.` : ""),
    "Change the board",
  ],
};

const isOn = (name) => $(`#${name}`).getAttribute("aria-checked") === "true";

// The advice means the image's left and right. A camera that is called "left" keeps its name.
function asSeen(text) {
  const other = { left: "right", right: "left" };
  const sides = /((?:top|bottom|to the|its) )(left|right)(?= of | edge)/g;
  return isOn("mirror") ? text.replace(sides, (_, before, side) => before + other[side]) : text;
}

function showPlace(place) {
  const seen = asSeen(`to the ${place} of `).slice("to the ".length, -" of ".length);
  $("#place").style.setProperty("--row", /top/.test(seen) ? 0 : /bottom/.test(seen) ? 2 : 1);
  $("#place").style.setProperty("--column", /left/.test(seen) ? 0 : /right/.test(seen) ? 2 : 1);
  const side = /^(left|right)$/.test(seen) ? " side" : ""; // a bare "Right" would read as a check's answer
  return seen[0].toUpperCase() + seen.slice(1) + side;
}

function showMessage({ title, text, tone, details, place }) {
  $("#message").dataset.tone = place ? "place" : tone;
  $("#progress").dataset.tone = tone === "plain" ? "busy" : tone;
  $("#place").hidden = !place;
  setText("#title", place ? showPlace(place) : title);
  setText("#advice", asSeen(text));
  $("#advice").classList.toggle("long", text.length > LONG_ADVICE_LETTERS);
  if (changed("details", details)) $("#details").replaceChildren(...details.map((line) => element("li", line)));
}

// A phone folds them. One that was opened stays open while its figures change.
function showNotes(notes) {
  const isPhone = getComputedStyle($("#more")).display !== "none";
  const wereOpen = $$("#notes .note").map((note) => note.open);
  $("#notes").replaceChildren(...notes.map((note, index) => Object.assign(foldedNoteElement(note), { open: wereOpen[index] ?? !isPhone })));
}

function showCalibrate(state) {
  showMessage(state.main);
  $("#progress div").style.width = `${100 * state.progress}%`;
  $("#progress").setAttribute("aria-valuenow", Math.round(100 * state.progress));
  $("#overlay").classList.toggle("stale", !state.has_images);
  $("#frame-state").hidden = !state.frame_state || $("#overlay").hidden;
  setText("#frame-state", state.frame_state?.[0] ?? "");
  $("#frame-state").classList.toggle("low", Boolean(state.tiles));
  $("#frame-state").dataset.tone = state.frame_state?.[1] ?? "plain";
  $("#offer").hidden = !state.offer;
  setText("#offer", `Use ${state.offer?.label}`);
  $("#see-result").hidden = !state.has_outcome;
  setText("#live", state.live_id ? `${state.live.title}: ${state.live_id.slice(0, 8)}` : state.live.text);
  $("#live").dataset.tone = state.live.tone;
  if (changed("notes", state.notes)) showNotes(state.notes);
  if (changed("facts", state.facts)) {
    $("#facts").replaceChildren(...state.facts.map(([value, name]) => {
      const fact = element("div");
      fact.append(element("dt", name), element("dd", value));
      return fact;
    }));
  }
}

function showButtons(state) {
  for (const button of $$("[data-press]")) {
    const cause = state ? state.off[button.dataset.press] : "not connected";
    button.disabled = Boolean(cause);
    button.classList.toggle("primary", button.dataset.press === state?.next_button);
    button.classList.toggle("now", button.dataset.press === "cancel");
    if (button.lastChild.textContent !== cause) button.lastChild.textContent = cause;
  }
}

// For somebody who is looking at the board, and not at the page.
function signalNews(before, state) {
  if (before?.capture_id === state.capture_id && state.view_count > before.view_count) {
    playNotes(880);
    $("#stage").classList.add("taken");
  }
  if (before?.is_solving && state.has_outcome) {
    playNotes(...(state.main.tone === "good" ? [660, 880, 1320] : [440, 330]));
  }
}

async function press(button, name, board) {
  const state = page.state;
  showMore(false);
  const body = JSON.stringify({ button: name, live_id: state.live_id, capture_id: state.capture_id, board: board?.settings });
  if (!(await confirmed(...QUESTIONS[name](state, board)))) return false;
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body };
  return working(button, async () => (await requestJson("press", { camera: state.camera }, options)).message);
}

function showMore(open) {
  $("#buttons").classList.toggle("open", open);
  $("#more").setAttribute("aria-expanded", open);
  setText("#more", open ? "Less" : "More");
}

// A rig's picture, with larger labels in place of capture's. Under Mirror they are drawn backwards, and so read forwards.
function paintTiles(canvas, picture, { columns, label_px: oldLabel, labels }) {
  const rows = Math.ceil(labels.length / columns);
  const width = picture.width / columns;
  const height = picture.height / rows - oldLabel;
  const label = Math.round(LABEL_SHARE * width);
  Object.assign(canvas, { width: picture.width, height: rows * (label + height) });
  const pen = Object.assign(canvas.getContext("2d"), { font: `600 ${0.7 * label}px system-ui`, textAlign: "center", textBaseline: "middle" });
  labels.forEach(({ name, view_count: count }, index) => {
    const row = Math.floor(index / columns);
    const left = (index % columns) * width;
    const top = row * (label + height);
    pen.resetTransform();
    pen.drawImage(picture, left, row * (oldLabel + height) + oldLabel, width, height, left, top + label, width, height);
    pen.setTransform(isOn("mirror") ? -1 : 1, 0, 0, 1, left + width / 2, top + label / 2);
    pen.fillStyle = count === null ? "#ff7b7b" : "#f8fafc";
    pen.fillText(`${name}: ${count === null ? "no images" : views(Number(count))}`, 0, 0, width);
  });
}

function showOverlay(picture, stamp) {
  if (page.state?.tiles) paintTiles($("#overlay"), picture, page.state.tiles);
  else paint($("#overlay"), picture);
  $("#overlay").dataset.stamp = stamp;
  setOverlayShown(true);
}

function setOverlayShown(shown) {
  $("#overlay").hidden = !shown;
  $("#no-picture").hidden = shown;
}

function setSwitch(name, on) {
  $(`#${name}`).setAttribute("aria-checked", on);
  remember(name, on);
  $("#overlay").classList.toggle("mirrored", isOn("mirror"));
  if (page.state) showCalibrate(page.state);
}

for (const name of ["mirror", "sound"]) {
  setSwitch(name, Boolean(recall(name)));
  $(`#${name}`).onclick = () => setSwitch(name, !isOn(name));
}
document.addEventListener("click", (event) => {
  if (isOn("sound")) allowSound();
  if (event.target === $("#sound")) playNotes(880);
});
for (const button of $$("[data-press]")) button.onclick = () => press(button, button.dataset.press);
$("#more").onclick = () => showMore(!$("#buttons").classList.contains("open"));
$("#offer").onclick = () => press($("#offer"), "set_board", page.state.offer);
$("#stage").onanimationend = () => $("#stage").classList.remove("taken");
