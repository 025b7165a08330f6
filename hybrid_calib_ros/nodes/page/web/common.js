// The scripts are joined into one module. Whatever comes from the robot is set as text, and never as markup.

const $ = (selector) => document.querySelector(selector);
const $$ = (selector) => [...document.querySelectorAll(selector)];
const TOKEN = new URLSearchParams(location.search).get("token");
const TOAST_MS = 4000, ERROR_TOAST_MS = 8000, TOAST_MS_A_LETTER = 50;

// `state` is the server's last word on the chosen camera, and null while there is none.
// `camera` is a namespace, and `cameras` has the namespace and the name of each.
const page = { state: null, camera: "", cameras: [], tab: "calibrate" };

// Empty while there is only one camera, which needs no name.
const cameraName = () => (page.cameras.length > 1 && page.cameras.find((each) => each.namespace === page.camera)?.name) || "";
const ofCamera = (name, text) => (name && text ? `${name}: ${text}` : text);

function element(tag, text = "", tone = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  if (tone) made.dataset.tone = tone;
  return made;
}

function noteElement({ title, text, tone, details = [] }) {
  const note = element("div", "", tone), list = element("ul");
  note.className = "note";
  list.append(...details.map((line) => element("li", line)));
  note.append(...(title ? [element("h3", title)] : []), element("p", text), list);
  return note;
}

// Its title, or else its first sentence, with the rest behind that.
function foldedNoteElement({ title, text, tone, details }) {
  const [lead, ...rest] = title ? [title, text] : text.replace(/([.?]) (?=[A-Z])/, "$1\n").split("\n");
  const behind = [...details, ...rest].filter(Boolean);
  const note = element(behind.length ? "details" : "div", "", tone);
  note.className = "note";
  note.append(element("summary", lead), ...behind.map((line) => element("p", line)));
  return note;
}

// Whether `value` differs from the last one under this key. What is left alone keeps its selection and its focus.
const lastValues = new Map();
function changed(key, value) {
  const text = JSON.stringify(value), before = lastValues.get(key);
  lastValues.set(key, text);
  return text !== before;
}

function setText(selector, text) {
  if ($(selector).textContent !== text) $(selector).textContent = text;
}

// A browser may refuse its storage. Then only these choices are forgotten on a reload.
function recall(key) {
  try { return JSON.parse(localStorage.getItem(key)); } catch { return null; }
}
function remember(key, value) {
  try { localStorage.setItem(key, JSON.stringify(value)); } catch { /* see above */ }
}

function addressOf(route, query = {}) {
  return `${route}?${new URLSearchParams({ camera: page.camera, ...query, token: TOKEN })}`;
}

// Throws the server's own sentence.
async function request(route, query, options) {
  const answer = await fetch(addressOf(route, query), options).catch(() => {
    throw new Error("The robot does not answer.");
  });
  if (!answer.ok) throw new Error(await answer.text());
  return answer;
}
const requestJson = async (...what) => (await request(...what)).json();

function toast(text, tone) {
  const box = $("#toast");
  Object.assign(box, { textContent: text, hidden: !text, onclick: () => (box.hidden = true) });
  box.dataset.tone = tone;
  clearTimeout(toast.timer);
  toast.timer = setTimeout(box.onclick, (tone === "failed" ? ERROR_TOAST_MS : TOAST_MS) + TOAST_MS_A_LETTER * text.length);
}

// Resolves to whether the work was done, and shows the message that it gives. Meanwhile the button shows that it is busy.
async function working(button, work) {
  if (button.getAttribute("aria-busy") === "true") return false;
  button.setAttribute("aria-busy", "true");
  toast("", "plain");
  const name = cameraName(); // another may be chosen before the work ends
  try {
    const message = await work();
    if (message) toast(ofCamera(name, message), "busy");
    return true;
  } catch (error) {
    toast(ofCamera(name, error.message), "failed");
    return false;
  } finally {
    button.removeAttribute("aria-busy");
  }
}

function confirmed(title, text, verb) {
  const dialog = $("#question");
  setText("#question-camera", cameraName());
  setText("#question h2", title);
  setText("#question-text", text);
  setText("#agree", verb);
  dialog.returnValue = "";
  $("#agree").onclick = () => dialog.close("yes");
  $("#decline").onclick = () => dialog.close();
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

// So that two cameras' files are told apart: /robot/left gives robot_left_.
function filePrefix() {
  return cameraName().split("/").filter(Boolean).map((part) => `${part}_`).join("");
}

function save(name, blob) {
  const link = Object.assign(element("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

function paint(canvas, picture, top = 0, height = picture.height) {
  if (canvas.width !== picture.width || canvas.height !== height) Object.assign(canvas, { width: picture.width, height });
  canvas.getContext("2d").drawImage(picture, 0, -top);
}

const views = (count) => `${count} view${count === 1 ? "" : "s"}`;
