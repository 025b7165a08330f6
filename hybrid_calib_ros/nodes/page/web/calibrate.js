// The first tab: the overlay, the advice, the verdict and the buttons.

const LONG_ADVICE_LETTERS = 130;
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
  return seen[0].toUpperCase() + seen.slice(1);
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

function showCalibrate(state) {
  showMessage(state.main);
  $("#progress div").style.width = `${100 * state.progress}%`;
  $("#progress").setAttribute("aria-valuenow", Math.round(100 * state.progress));
  $("#overlay").classList.toggle("stale", !state.has_images);
  $("#frame-state").hidden = !state.frame_state || $("#overlay").hidden;
  setText("#frame-state", state.frame_state?.[0] ?? "");
  $("#frame-state").dataset.tone = state.frame_state?.[1] ?? "plain";
  $("#offer").hidden = !state.offer || Boolean(state.off.set_board);
  setText("#offer", `Use ${state.offer?.label}`);
  $("#see-result").hidden = !state.has_outcome;
  setText("#live", state.live.text);
  $("#live").dataset.tone = state.live.tone;
  if (changed("notes", state.notes)) $("#notes").replaceChildren(...state.notes.map(noteElement));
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
  const body = JSON.stringify({ button: name, live_id: state.live_id, capture_id: state.capture_id, board: board?.settings });
  if (!(await confirmed(...QUESTIONS[name](state, board)))) return false;
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body };
  return working(button, async () => (await requestJson("press", { camera: state.camera }, options)).message);
}

function showOverlay(picture, stamp) {
  paint($("#overlay"), picture);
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
$("#offer").onclick = () => press($("#offer"), "set_board", page.state.offer);
$("#stage").onanimationend = () => $("#stage").classList.remove("taken");
