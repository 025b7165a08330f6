// The second tab: a calibration's figures, images, downloads and report, and the history.

const RETRY_MS = 3000;
let prefersLive = false;

// The last solve comes first if it did not go live, since that is what the person has just been told of.
const showsLiveResult = (state) => Boolean(state?.live_id) && (prefersLive || !state.unused);
const whenMade = (created) => new Date(created).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

function showResult(state) {
  const isLive = showsLiveResult(state);
  const shown = isLive ? state.live : state.unused;
  const id = shown?.calibration_id ?? "";
  $("#overview").hidden = !id;
  $("#overview").dataset.tone = shown?.tone;
  setText("#overview h3", shown?.title ?? "");
  $("#no-result").hidden = Boolean(id);
  $("#which").hidden = !(state.unused && state.live_id);
  $("#show-live").setAttribute("aria-current", isLive);
  $("#show-attempt").setAttribute("aria-current", !isLive);
  $("#comparison").hidden = !isLive;
  $("#past").hidden = !state.live_id;
  setText("#comparison-note", state.picture_note);
  setText("#driver", state.driver);
  $("#findings").hidden = !(isLive && state.findings.length);
  if (changed("findings", state.findings)) $("#findings").replaceChildren(...state.findings.map(noteElement));
  if (changed("result", [page.camera, id])) loadResult(id);
  if (changed("history", [page.camera, state.live_id, state.earlier_ids, state.rolled_back_ids])) loadHistory(state);
}

async function loadResult(id) {
  const asked = lastValues.get("result"), isStillWanted = () => asked === lastValues.get("result");
  $("#downloads").hidden = $("#report").hidden = true;
  if (!id) return;
  setText("#overview p", "Fetching the calibration…");
  setText("#overview li", "");
  try {
    const result = await requestJson("result", { id });
    if (!isStillWanted()) return;
    setText("#overview p", result.figures);
    setText("#overview li", `Calibration ${id.slice(0, 8)}, made ${whenMade(result.created)}`);
    $("#halves").classList.toggle("stacked", result.camera_count > 1);
    $("#formats").replaceChildren(...result.formats.map((format) => downloadButton(id, format, isStillWanted)));
    $("#download-notes").replaceChildren();
    $("#downloads").hidden = false;
    $("#report").onload = () => isStillWanted() && ($("#report").hidden = false); // until then it holds the one before
    $("#report").contentWindow.location.replace(addressOf("report", { id }));
  } catch (error) {
    if (!isStillWanted()) return;
    setText("#overview p", error.message);
    setTimeout(() => isStillWanted() && lastValues.delete("result"), RETRY_MS);
  }
}

function downloadButton(id, { format, label }, isStillWanted) {
  const button = element("button", label);
  button.dataset.format = format;
  button.onclick = () => working(button, async () => {
    const prefix = filePrefix();
    const file = await requestJson("export", { id, format });
    save(prefix + file.name, new Blob([Uint8Array.from(atob(file.base64), (letter) => letter.charCodeAt(0))]));
    if (!isStillWanted()) return;
    const tone = file.warnings.length ? "weak" : "good";
    $("#download-notes").replaceChildren(noteElement({ title: prefix + file.name, text: file.warnings.join(" "), tone, details: file.notes }));
    $("#download-notes").scrollIntoView({ block: "nearest" });
  });
  return button;
}

// In the order in which Roll back goes, and then the withdrawn ones. The ids come with the state.
// Their dates follow, if the publisher tells them.
async function loadHistory(state) {
  const asked = lastValues.get("history");
  const rows = [
    ["Live", state.live_id],
    ...state.earlier_ids.map((id) => ["Earlier", id]),
    ...state.rolled_back_ids.map((id) => ["Rolled back", id]),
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
