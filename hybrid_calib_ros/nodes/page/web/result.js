// The second tab: a calibration's figures, images, downloads and report, and the history.

const RETRY_MS = 3000;
let prefersLive = false;

// The last solve comes first if it did not go live, since that is what the person has just been told of.
function shownResultId(state) {
  return (prefersLive && state.live_id) || state.unused_id || state.live_id;
}

const showsLiveResult = (state) => Boolean(state?.live_id) && shownResultId(state) === state.live_id;
const whenMade = (created) => new Date(created).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

function showResult(state) {
  const id = shownResultId(state), isLive = showsLiveResult(state);
  $("#no-result").hidden = Boolean(id);
  $("#which").hidden = !(state.unused_id && state.live_id);
  $("#show-live").setAttribute("aria-current", isLive);
  $("#show-attempt").setAttribute("aria-current", !isLive);
  $("#comparison").hidden = !isLive;
  $("#past").hidden = !state.live_id;
  setText("#comparison-note", state.picture_note);
  setText("#driver", state.driver);
  if (changed("result", [page.camera, id, isLive])) loadResult(id, isLive);
  if (changed("history", [page.camera, state.live_id, state.earlier_ids, state.rolled_back_ids])) loadHistory(state);
}

async function loadResult(id, isLive) {
  const asked = lastValues.get("result"), isStillWanted = () => asked === lastValues.get("result");
  const showOverview = (note) => {
    $("#overview").replaceChildren(...noteElement(note).children);
    $("#overview").dataset.tone = note.tone;
  };
  $("#overview").hidden = !id;
  $("#downloads").hidden = $("#report").hidden = true;
  if (!id) return;
  showOverview({ text: "Fetching the calibration…", tone: "plain" });
  try {
    const result = await requestJson("result", { id });
    if (!isStillWanted()) return;
    const title = `${result.verdict[0].toUpperCase()}${result.verdict.slice(1)}, ${isLive ? "and live" : "not live"}`;
    const details = [`Calibration ${id.slice(0, 8)}, made ${whenMade(result.created)}`];
    showOverview({ title, text: result.figures, tone: result.verdict, details });
    $("#halves").classList.toggle("stacked", result.camera_count > 1);
    $("#formats").replaceChildren(...result.formats.map((format) => downloadButton(id, format)));
    $("#download-notes").replaceChildren();
    $("#downloads").hidden = false;
    $("#report").onload = () => isStillWanted() && ($("#report").hidden = false); // until then it holds the one before
    $("#report").contentWindow.location.replace(addressOf("report", { id }));
  } catch (error) {
    if (!isStillWanted()) return;
    showOverview({ text: error.message, tone: "failed" });
    setTimeout(() => isStillWanted() && lastValues.delete("result"), RETRY_MS);
  }
}

function downloadButton(id, { format, label }) {
  const button = element("button", label);
  button.dataset.format = format;
  button.onclick = () => working(button, async () => {
    const file = await requestJson("export", { id, format });
    save(file.name, new Blob([Uint8Array.from(atob(file.base64), (letter) => letter.charCodeAt(0))]));
    const tone = file.warnings.length ? "weak" : "good";
    $("#download-notes").replaceChildren(noteElement({ title: file.name, text: file.warnings.join(" "), tone, details: file.notes }));
  });
  return button;
}

// The ids come with the state. Their dates follow, if the publisher tells them.
async function loadHistory(state) {
  const asked = lastValues.get("history");
  const rows = [
    ...state.rolled_back_ids.map((id) => ["Rolled back", id]),
    ["Live", state.live_id],
    ...state.earlier_ids.map((id) => ["Earlier", id]),
  ];
  const show = (entries) => $("#history").replaceChildren(...rows.map(([standing, id]) => {
    const row = element("li"), entry = entries.find((each) => each.id === id && each.created);
    row.append(element("b", standing), element("span", entry ? whenMade(entry.created) : ""));
    row.append(element("i", entry?.verdict, entry?.verdict), element("code", id.slice(0, 8)));
    return row;
  }));
  show([]);
  const answer = state.live_id && (await requestJson("history").catch(() => null));
  if (answer && asked === lastValues.get("history")) show(answer.entries);
}

// The raw images are the picture's upper half.
function showComparison(picture) {
  paint($("#raw"), picture, 0, picture.height / 2);
  paint($("#rectified"), picture, picture.height / 2, picture.height / 2);
}

// The report scrolls with the page, and not in a box of its own.
$("#report").addEventListener("load", () => {
  const report = $("#report").contentDocument?.documentElement;
  if (report) new ResizeObserver(() => ($("#report").style.height = `${report.offsetHeight}px`)).observe(report);
});
