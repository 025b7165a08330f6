// The third tab: the board to print, and the board on this screen. Lengths here are in device pixels, not CSS ones.

const SETTLING_MS = 150;
let screenBoard = null; // the one that this screen would show
let shownBoard = null; // the one that fills it now
let isBoardCut = false;
let isBoardFullScreen = false;
let isBoardLeaving = false;

// The board that was shown before stays while capture looks for it: a toolbar or a reload must not change its size.
function showBoardTab(state) {
  const { board, launch_board: launched } = state;
  if (changed("board", [page.camera, board])) {
    const words = board ? [`Capture looks for ${board.words}.`, element("code", board.arguments)] : ["Capture does not answer, so its board is unknown."];
    $("#board-words").replaceChildren(...words);
    const before = recall("screen-board");
    if (before && before.arguments === board?.arguments) describeScreenBoard(before);
    else fitScreenBoard();
  }
  $("#print").disabled = !board;
  $("#launch-board").hidden = !launched || launched.arguments === board?.arguments;
  $("#launch-board").disabled = Boolean(state.off.set_board);
  setText("#launch-board small", state.off.set_board || (launched?.words ?? ""));
  if (changed("address", TOKEN)) showAddress().catch(() => lastValues.delete("address"));
}

// Views of this screen have a wrong scale, or are not found at all, if capture takes it for another board.
function boardWarning(state) {
  if (isBoardCut) return "The board no longer fits this screen.";
  if (!state?.board) return "Capture does not answer, so it may look for another board.";
  const others = state.cameras.filter(({ board }) => board && board.arguments !== shownBoard.arguments);
  if (!others.length) return "";
  const who = state.cameras.length > 1 ? others.map(({ name }) => name).join(" or ") : "the camera";
  return `Do not show this to ${who}: capture looks for ${others[0].board.words}.`;
}

function showBoardWarning() {
  const warning = shownBoard ? boardWarning(page.state) : "";
  setText("#board-warning", warning);
  $("#board-warning").hidden = !warning;
}

async function showAddress() {
  const { address, qr } = await requestJson("address"), canvas = $("#qr");
  setText("#address", address || "Only this machine can open the page now. For another, launch with page_host:=0.0.0.0.");
  canvas.hidden = !qr;
  canvas.width = canvas.height = qr?.length ?? 0;
  const pen = canvas.getContext("2d");
  qr?.forEach((row, y) => row.forEach((isBlack, x) => {
    pen.fillStyle = isBlack ? "#000" : "#fff";
    pen.fillRect(x, y, 1, 1);
  }));
}

function gaugePixels() {
  return Math.round($("#gauge-width").value * devicePixelRatio);
}

function showGauge() {
  $("#gauge").style.width = `${gaugePixels() / devicePixelRatio}px`;
}

async function fitScreenBoard() {
  const asked = (fitScreenBoard.asked = {}), millimetres = Number($("#gauge-mm").value.replace(",", "."));
  const [width, height] = [innerWidth, innerHeight].map((side) => Math.floor(side * devicePixelRatio));
  if (!page.state?.board) return describeScreenBoard(null);
  try {
    if (!(millimetres >= 10 && millimetres <= 2000)) throw new Error("Give the box's width in millimetres, such as 53.98.");
    const board = await requestJson("screen_board", { width, height, pixel_m: (millimetres / 1000 / gaugePixels()).toPrecision(5) });
    if (asked === fitScreenBoard.asked) describeScreenBoard(board);
  } catch (error) {
    if (asked === fitScreenBoard.asked) describeScreenBoard(null, error.message);
  }
}

function describeScreenBoard(board, trouble = "") {
  screenBoard = board;
  $("#show-board").disabled = !board;
  const size = board && `Here, a square is ${board.square_px} pixels, or ${Number(Number(board.settings.square).toPrecision(4))} m.`;
  $("#screen-size").replaceChildren(...(board ? [size, element("code", board.arguments)] : [trouble]));
}

function drawScreenBoard(width, height) {
  const canvas = Object.assign($("#screen-board canvas"), { width, height }), pen = canvas.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);
  pen.fillStyle = "#000";
  // A quarter turn on an upright screen, by exact numbers, so that no edge leaves the pixels' grid.
  pen.setTransform(...(height > width ? [0, 1, -1, 0] : [1, 0, 0, 1]), width >> 1, height >> 1);
  for (const rectangle of shownBoard.rectangles) pen.fillRect(...rectangle);
  for (const disc of shownBoard.discs) {
    pen.beginPath();
    pen.arc(...disc, 0, 2 * Math.PI);
    pen.fill();
  }
  const [long, short] = shownBoard.ink_px;
  isBoardCut = long > Math.max(width, height) || short > Math.min(width, height);
  showBoardWarning();
}

new ResizeObserver(([{ contentRect, devicePixelContentBoxSize }]) => {
  if (!contentRect.width || !shownBoard) return;
  // Safari does not tell the exact size. Where another does, it differs from the product only by its rounding.
  const product = [contentRect.width, contentRect.height].map((side) => Math.round(side * devicePixelRatio));
  const exact = devicePixelContentBoxSize?.[0];
  drawScreenBoard(...(exact && Math.abs(exact.inlineSize - product[0]) <= 1 ? [exact.inlineSize, exact.blockSize] : product));
}).observe($("#screen-board canvas"));

function closeScreenBoard() {
  shownBoard = null;
  isBoardFullScreen = isBoardLeaving = false;
  $("#screen-board").hidden = true;
  $("#screen-board").classList.remove("touched");
  if (document.fullscreenElement) document.exitFullscreen();
}

// The board is a step in the browser's history, so that Back closes it too.
function leaveScreenBoard() {
  if (!shownBoard || isBoardLeaving) return;
  isBoardLeaving = true;
  history.back();
}

$("#show-board").onclick = async () => {
  const board = screenBoard;
  const state = page.state;
  if (state && board.arguments !== state.board?.arguments && !state.off.set_board) {
    if (!(await press($("#show-board"), "set_board", board))) return;
    toast("", "plain");
  }
  remember("screen-board", board);
  screenBoard = shownBoard = board;
  history.pushState(null, "");
  $("#screen-board").hidden = false;
  $("#screen-board").requestFullscreen?.().catch(() => {});
};
$("#launch-board").onclick = () => press($("#launch-board"), "set_board", page.state.launch_board);
$("#screen-board").onclick = () => $("#screen-board").classList.toggle("touched");
$("#close-board").onclick = (event) => {
  event.stopPropagation();
  leaveScreenBoard();
};
// In full screen the browser keeps Esc to itself, and only ends the full screen.
document.addEventListener("fullscreenchange", () => {
  if (isBoardFullScreen && !document.fullscreenElement) leaveScreenBoard();
  isBoardFullScreen = Boolean(shownBoard && document.fullscreenElement);
});
document.addEventListener("keydown", (event) => event.key === "Escape" && leaveScreenBoard());
addEventListener("popstate", closeScreenBoard);

$("#gauge-width").oninput = $("#gauge-mm").oninput = () => {
  showGauge();
  remember("gauge", [gaugePixels(), $("#gauge-mm").value]);
  remember("screen-board", null); // its size rests on the measurement before
  $("#show-board").disabled = true;
  clearTimeout(showGauge.timer);
  showGauge.timer = setTimeout(fitScreenBoard, SETTLING_MS);
};
if (recall("gauge")) {
  $("#gauge-width").value = recall("gauge")[0] / devicePixelRatio;
  $("#gauge-mm").value = recall("gauge")[1];
}
showGauge();

$("#print").onclick = () => working($("#print"), async () => {
  save(`${filePrefix()}board.pdf`, await (await request("printed_board", { paper: $("#paper").value })).blob());
});
