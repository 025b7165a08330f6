// The third tab: the board to print, and the board on this screen. Lengths here are in device pixels, not CSS ones.

const SETTLING_MS = 150;
let screenBoard = null;

// The board that was shown before stays while capture looks for it: a toolbar or a reload must not change its size.
function showBoardTab(state) {
  setText("#board-words", state.board ? `Capture looks for ${state.board.words}: ${state.board.arguments}` : "Capture has not named its board, so this is the default one.");
  if (changed("board", [page.camera, state.board])) {
    const before = recall("screen-board");
    if (before && before.arguments === state.board?.arguments) describeScreenBoard(before);
    else fitScreenBoard();
  }
  if (changed("address", TOKEN)) showAddress().catch(() => lastValues.delete("address"));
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
  const size = board && `Here, square is ${board.square_px} pixels, or ${Number(Number(board.settings.square).toPrecision(4))} m.`;
  $("#screen-size").replaceChildren(...(board ? [size, element("code", board.arguments)] : [trouble]));
}

function drawScreenBoard(width, height) {
  const canvas = Object.assign($("#screen-board canvas"), { width, height }), pen = canvas.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);
  pen.fillStyle = "#000";
  // A quarter turn on an upright screen, by exact numbers, so that no edge leaves the pixels' grid.
  pen.setTransform(...(height > width ? [0, 1, -1, 0] : [1, 0, 0, 1]), width >> 1, height >> 1);
  for (const rectangle of screenBoard.rectangles) pen.fillRect(...rectangle);
  for (const disc of screenBoard.discs) {
    pen.beginPath();
    pen.arc(...disc, 0, 2 * Math.PI);
    pen.fill();
  }
  const [long, short] = screenBoard.ink_px;
  $("#board-cut").hidden = long <= Math.max(width, height) && short <= Math.min(width, height);
}

new ResizeObserver(([{ contentRect, devicePixelContentBoxSize }]) => {
  if (!contentRect.width) return;
  // Safari does not tell the exact size. Where another does, it differs from the product only by its rounding.
  const product = [contentRect.width, contentRect.height].map((side) => Math.round(side * devicePixelRatio));
  const exact = devicePixelContentBoxSize?.[0];
  drawScreenBoard(...(exact && Math.abs(exact.inlineSize - product[0]) <= 1 ? [exact.inlineSize, exact.blockSize] : product));
}).observe($("#screen-board canvas"));

$("#show-board").onclick = async () => {
  const board = screenBoard, state = page.state;
  if (state && board.arguments !== state.board?.arguments) {
    if (state.off.set_board) toast(`Launch capture with ${board.arguments}`, "weak");
    else if (!(await press($("#show-board"), "set_board", board))) return;
    else toast("", "plain");
  }
  remember("screen-board", (screenBoard = board));
  $("#screen-board").hidden = false;
  $("#screen-board").requestFullscreen?.().catch(() => {});
};
$("#screen-board").onclick = () => $("#screen-board").classList.toggle("touched");
$("#close-board").onclick = (event) => {
  event.stopPropagation();
  $("#screen-board").hidden = true;
  $("#screen-board").classList.remove("touched");
  if (document.fullscreenElement) document.exitFullscreen();
};

$("#gauge-width").oninput = $("#gauge-mm").oninput = () => {
  showGauge();
  remember("gauge", [gaugePixels(), $("#gauge-mm").value]);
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
