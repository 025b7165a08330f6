// The link to the robot, the tabs and the choice of camera. All state is the robot's, so a reload loses nothing.

const RECONNECT_MS = 1000, SILENCE_MS = 7000, TRY_LATER = 1013;
const TABS = { calibrate: showCalibrate, result: showResult, board: showBoardTab };
let socket = null, watchdog = 0, wakeLock = null;

function wantedPictures() {
  if (document.hidden) return "";
  return page.tab === "calibrate" ? "overlay" : page.tab === "result" && showsLiveResult(page.state) ? "comparison" : "";
}

function tellWishes() {
  const wish = { camera: page.camera, pictures: wantedPictures() };
  if (socket?.readyState === WebSocket.OPEN && changed("wish", wish)) socket.send(JSON.stringify(wish));
}

function showPage() {
  for (const button of $$("[data-tab]")) {
    button.setAttribute("aria-current", button.dataset.tab === page.tab);
    $(`#${button.dataset.tab}`).hidden = button.dataset.tab !== page.tab;
  }
  showButtons(page.state);
  if (page.state) TABS[page.tab](page.state);
  showBoardWarning();
  tellWishes();
}

// Each tab and camera that a person chooses is a step in the browser's history, for Back to undo.
function choose(tab, camera = page.camera) {
  if (tab !== page.tab || camera !== page.camera) history.pushState(null, "");
  go(tab, camera);
}

function goToAddress() {
  const [, tab = "calibrate", camera = page.camera] = location.hash.match(/^#(calibrate|result|board)(\/[\w/]*)?$/) ?? [];
  $("#question").close();
  go(tab, camera);
}

function go(tab, camera) {
  if (camera !== page.camera) {
    page.state = null;
    document.body.classList.add("switching");
    $("#question").close();
    toast("", "plain");
    setOverlayShown(false);
    for (const canvas of $$("#halves canvas")) canvas.width = canvas.width;
  }
  Object.assign(page, { tab, camera });
  if (page.cameras.length) showCameras();
  history.replaceState(null, "", `#${tab}${camera}`);
  showPage();
}

// The menu leaves out the folders that all names begin with, since a phone has no room for them.
function showCameras() {
  const paths = page.cameras.map(({ name }) => name.split("/"));
  while (paths.every((path) => path.length > 1 && path[0] === paths[0][0])) paths.forEach((path) => path.shift());
  $("#cameras").replaceChildren(...paths.map((path) => element("option", path.join("/") || "/")));
  $("#cameras").selectedIndex = page.cameras.findIndex((each) => each.namespace === page.camera);
  $("#cameras").hidden = paths.length === 1;
  $("#camera-name").hidden = paths.length > 1;
  setText("#camera-name", page.cameras[0].name === "/" ? "Camera" : page.cameras[0].name);
}

function onState(state) {
  showLinkTrouble("");
  page.cameras = state.cameras;
  if (!state.cameras.some((each) => each.namespace === page.camera)) go(page.tab, state.camera);
  if (changed("cameras", state.cameras.map((each) => each.namespace))) showCameras();
  if (state.camera !== page.camera) return;
  document.body.classList.remove("switching");
  if (changed("unused", state.unused)) prefersLive = false;
  signalNews(page.state, state);
  page.state = state;
  showPage();
}

// The next picture is asked for only once this one is drawn, so a slow browser skips frames and never falls behind.
async function onPicture(link, data) {
  const bytes = new Uint8Array(data), end = bytes.indexOf(10);
  const [camera, kind, stamp] = new TextDecoder().decode(bytes.subarray(0, end)).split(" ");
  try {
    const picture = await createImageBitmap(new Blob([bytes.subarray(end + 1)], { type: "image/jpeg" }));
    if (camera === page.camera) (kind === "overlay" ? showOverlay : showComparison)(picture, stamp);
    picture.close();
  } finally {
    if (link.readyState === WebSocket.OPEN) link.send("next");
  }
}

function showLinkTrouble(text) {
  setText("#link-trouble", text);
  $("#link-trouble").hidden = !text;
  document.body.classList.toggle("offline", Boolean(text));
}

function connect() {
  const link = (socket = new WebSocket(new URL(addressOf("live"), location.href.replace(/^http/, "ws"))));
  const expectNews = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => lose(link, ""), SILENCE_MS);
  };
  link.binaryType = "arraybuffer";
  link.onmessage = ({ data }) => {
    expectNews();
    if (typeof data === "string") onState(JSON.parse(data));
    else onPicture(link, data);
  };
  link.onopen = () => {
    lastValues.delete("wish");
    tellWishes();
  };
  link.onclose = (event) => lose(link, event.code === TRY_LATER ? event.reason : "");
  expectNews();
}

async function lose(link, reason) {
  clearTimeout(watchdog);
  link.onmessage = link.onclose = null;
  link.close();
  page.state = null;
  $("#question").close();
  toast("", "plain");
  showPage();
  if (reason || $("#link-trouble").hidden) showLinkTrouble(reason || "No connection to the robot. Trying again…");
  setTimeout(connect, RECONNECT_MS);
  // A browser hides why a WebSocket was refused, but a plain request tells of a token that is no longer good.
  const answer = await fetch(addressOf("address")).catch(() => null);
  if (answer?.status === 403) showLinkTrouble(await answer.text());
}

// Browsers grant it only on localhost or over HTTPS.
async function keepAwake() {
  if (!document.hidden && (!wakeLock || wakeLock.released)) wakeLock = await navigator.wakeLock?.request("screen").catch(() => null);
}

for (const button of $$("[data-tab]")) button.onclick = () => choose(button.dataset.tab);
$("#cameras").onchange = () => choose(page.tab, page.cameras[$("#cameras").selectedIndex].namespace);
$("#see-result").onclick = () => choose("result");
$("#show-live").onclick = $("#show-attempt").onclick = (event) => {
  prefersLive = event.target === $("#show-live");
  showPage();
};
document.onvisibilitychange = () => {
  tellWishes();
  keepAwake();
};

addEventListener("popstate", goToAddress);

goToAddress();
connect();
keepAwake();
