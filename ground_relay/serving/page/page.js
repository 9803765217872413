// Asks the relay for its view once a second while the page is in sight, and shows it.
// Whatever comes from the run goes into the page as text, never as markup.
"use strict";

const EVERY_MS = 1000, PATIENCE_MS = 15000, READING_MS = 8000;
const EVENT_TONES = {
  healthy: "good", back: "good", restored: "good", "outage-stop": "good", "fault-stop": "good", rejoined: "good",
  unhealthy: "bad", lost: "bad", diverged: "bad", unusable: "bad", "checkpoint-damaged": "bad",
};
const BOUND_SISAS = 4.17;
const ENDINGS = { ended: "The run has ended", stopped: "The run was stopped" };
const byId = (id) => document.getElementById(id);
const drawGlobe = makeGlobe(byId("globe"));
let switching = 0; // commands on their way, during which a view may be older than the switches
let commands = 0;
let latest = null; // the view that is shown
let unansweredAt = null; // when a switch last got no answer
let over = null; // the id of the run whose end the relay has told

function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function put(target, text, className) {
  // Text that is left alone stays selected, and is not read out again.
  if (target.textContent !== String(text)) target.textContent = text;
  if (className !== undefined) target.className = className;
}

const shownBefore = new Map();
function changed(key, value) {
  const before = shownBefore.get(key);
  return before !== shownBefore.set(key, JSON.stringify(value)).get(key);
}

function duration(seconds) {
  if (seconds === null) return "–";
  const [d, h, m, s] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const parts = d ? [[d, "d"], [h, "h"]] : h ? [[h, "h"], [m, "min"]] : [[m, "min"], [s, "s"]];
  return parts.filter(([count]) => count).map((part) => part.join(" ")).join(" ") || "0 s";
}

function health(satellite) {
  if (satellite.withheld) return ["withheld", "bad"];
  if (satellite.starting) return ["starting", "soft"];
  if (satellite.healthy === null) return ["no message", "soft"];
  return satellite.healthy ? ["healthy", "good"] : ["unhealthy", "bad"];
}

function showHeader(view) {
  const speed = view.speed ? `${view.speed}× real time` : "full speed";
  put(byId("about"), [view.scenario, view.method, speed].filter(Boolean).join(" · "));
  const length = view.length_s === null ? "" : ` of ${duration(view.length_s)}`;
  put(byId("clock"), `${view.time.replace("T", " ")} GST · ${duration(view.elapsed_s)}${length}`);
  byId("progress").hidden = view.length_s === null;
  byId("progress").value = view.over === "ended" ? 1 : view.elapsed_s / (view.length_s ?? Infinity);
  document.body.classList.toggle("clocks", view.clocks);
  for (const tile of document.querySelectorAll("[data-score]")) put(tile, charts.length(view.scores.latest[tile.dataset.score]));
  const fix = view.scores.latest.fix_availability ?? null;
  put(byId("fix"), fix === null ? "–" : `${Math.floor(100 * fix + 1e-9)} %`, fix !== null && fix < 0.99 ? "warn" : "");
  put(byId("sigma-time"), charts.length(view.sigma_time_m));
  const healthy = view.satellites.filter((satellite) => health(satellite)[1] === "good").length;
  put(byId("healthy"), `${healthy} of ${view.satellites.length}`, view.satellites.some((s) => !s.starting && health(s)[1] !== "good") ? "warn" : "");
  put(byId("ring-ranges"), view.inter_satellite_ranges, view.inter_satellite_ranges ? "" : "warn");
  put(byId("ground-ranges"), view.ground_ranges, view.ground_ranges ? "" : "warn");
  put(byId("rejected"), view.rejected_ranges);
}

function noticeText({ over, results, satellites }) {
  if (over && results) {
    return results.report
      ? `The results are in ${results.folder}. Open report.html there, which is written a moment after the end.`
      : `The log and the messages are in ${results.folder}. Give that folder to "ringnav report" for a report.`;
  }
  const starting = over ? 0 : satellites.filter((satellite) => satellite.starting).length;
  if (!starting) return "";
  return `Starting up: ${starting} of ${satellites.length} satellites are still converging on their first ranges.`
    + " Until then their messages are flagged unhealthy, as they should be.";
}

function showText(target, text) {
  put(target, text);
  target.hidden = !text;
}

function processState(satellite, over) {
  if (over) return ["ended", "soft"];
  if (satellite.alive) return ["alive", "good"];
  return satellite.starting && satellite.healthy === null ? ["starting", "soft"] : ["down", "bad"];
}

function showSatellites({ satellites, over }) {
  const body = byId("satellites").tBodies[0];
  if (body.rows.length !== satellites.length) body.replaceChildren(...satellites.map(() => element("tr")));
  satellites.forEach((s, k) => {
    const row = body.rows[k];
    const cells = [
      [s.name], health(s), processState(s, over),
      [charts.length(s.sisa_m)], [charts.length(s.sigma_clock_m), "with-clocks"], [duration(s.age_s)], [s.iodnav ?? "–"],
      s.first_ranges ? ["first ranges", "soft"] : [charts.length(s.residual_rms_m)], [s.normalised_rms?.toFixed(2) ?? "–"],
      [s.used ?? "–"], [s.rejected ?? "–", s.rejected ? "warn" : ""],
    ];
    cells.forEach(([text, tone], column) => put(row.cells[column] ?? row.insertCell(), text, tone ?? ""));
    row.title = s.reason ?? "";
  });
}

function stationText(view, station, k) {
  if (station.switch_off !== station.off) return `${station.switch_off ? "off" : "on"} from the next epoch`;
  if (station.off) return "switched off";
  if (station.planned_out) return "out, by the scenario";
  const held = view.links.filter(([, end]) => end === view.satellites.length + k);
  return held.length ? `ranging ${held.map(([end]) => view.satellites[end]?.name).join(", ")}` : "no range";
}

function showStations(view, current) {
  const list = byId("stations"), locked = view.switches === "locked" || Boolean(view.over);
  if (changed("stations", view.stations.map((station) => station.name))) {
    list.replaceChildren(...view.stations.map(({ name }) => {
      const box = Object.assign(element("input"), { type: "checkbox" });
      box.setAttribute("role", "switch");
      box.addEventListener("change", () => command(box.checked ? "stop" : "start", [name]));
      return element("label", "", box, element("span", "", name, element("small")));
    }));
  }
  view.stations.forEach((station, k) => {
    const box = list.children[k].querySelector("input");
    if (current) box.checked = !station.switch_off;
    box.disabled = locked;
    put(list.children[k].querySelector("small"), stationText(view, station, k));
  });
  byId("all-off").disabled = byId("all-on").disabled = locked || !view.stations.length;
  byId("token").hidden = view.switches !== "token";
  const note = view.switches === "locked" ? "Beyond loopback the switches need a token: start the relay with RINGNAV_WEB_TOKEN set." : "";
  put(byId("switch-note"), view.stations.length ? note : "This run has no stations.");
}

function showScores({ scores, outages, faults, elapsed_s, clocks }) {
  const none = !scores.elapsed_s.length;
  byId("unscored").hidden = !none;
  byId("scores").hidden = none;
  // Every run begins with a gap, while the estimators settle.
  byId("gaps").hidden = !scores.sisre_orb_m.some((value, k, all) => value === null && k && all[k - 1] !== null);
  byId("head-start").hidden = elapsed_s > 6 * 3600 || !scores.upload_m.some((value, k) => value !== null && value < scores.sisre_orb_m[k]);
  if (none || !changed("scores", [scores, outages, faults.begun])) return;
  const [unit_s, unit, symbol] = elapsed_s > 4 * 86400 ? [86400, "days", "d"] : [3600, "hours", "h"];
  const line = (name, y, style) => ({
    name, y, line: style, x: scores.elapsed_s.map((s) => s / unit_s),
    mode: y.length < 30 ? "lines+markers" : "lines", hovertemplate: "%{y:length}",
  });
  const shapes = outages.map(([from_s, to_s], k) => ({
    type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, x0: from_s / unit_s, x1: to_s / unit_s,
    fillcolor: "--outage", line: { width: 0 }, name: "outage", legendgroup: "outage", showlegend: k === 0,
  }));
  const top_m = 2 * Math.max(...[scores.sisre_m, scores.sisre_orb_m, scores.upload_m].flat());
  const injected = {
    name: "injected fault", mode: "markers", marker: { symbol: "triangle-down", size: 9, color: "--bad" },
    x: faults.begun.map(([s]) => s / unit_s), y: faults.begun.map(() => top_m),
    text: faults.begun.map(([, label]) => label), hovertemplate: "%{text}",
  };
  charts.draw(byId("scores"), {
    data: [
      ...(clocks
        ? [line("ringnav", scores.sisre_m, { color: "--c0", width: 2.2 }), line("its orbits alone", scores.sisre_orb_m, { color: "--c1", width: 1 })]
        : [line("ringnav", scores.sisre_orb_m, { color: "--c0", width: 2.2 })]),
      line(clocks ? "last upload's orbits, ageing" : "last upload, ageing", scores.upload_m, { color: "--soft", dash: "dash" }),
      ...(faults.begun.length ? [injected] : []),
    ],
    layout: {
      shapes,
      xaxis: { title: `${unit} from the start`, rangemode: "tozero", unifiedhovertitle: { text: `%{x:.2f} ${symbol}` } },
      yaxis: { title: clocks ? "SiSRE" : "SiSRE_orb", type: "log" },
    },
  });
}

function showIntegrity({ integrity: { alerts, worst_ratio, latest_ratio, findings } }) {
  const now = latest_ratio === null ? "" : `${latest_ratio.toFixed(1)} SISA now, and `;
  const worst = worst_ratio === null ? "" : ` The worst healthy error is ${now}${worst_ratio.toFixed(1)} SISA so far.`;
  put(byId("integrity"), `Integrity: ${alerts || "no"} ${alerts === 1 ? "alert" : "alerts"}.${worst}`, latest_ratio > BOUND_SISAS ? "bad" : "");
  if (!changed("findings", findings)) return;
  byId("findings").replaceChildren(...findings.map(({ time, text }) => element("p", "warn", `Found at ${time.slice(5).replace("T", " ")}: ${text}`)));
}

function showEvents({ events }) {
  if (!changed("events", events)) return;
  const rows = events.map(({ time, kind, who, text }) => element(
    "li", "",
    element("span", "soft", time.slice(5).replace("T", " ")), element("span", EVENT_TONES[kind] ?? "warn", kind),
    text.includes(who) ? text : `${who}: ${text}`,
  ));
  byId("events").replaceChildren(...(rows.length ? rows : [element("li", "soft", "None yet.")]));
}

function show(view, current) {
  if (!view.run) return put(byId("connection"), "Waiting for the feed", "warn");
  // Why a switch failed is no longer of interest once the relay and the feed answer again.
  const reconnected = view.feed_connected && (document.body.classList.contains("stale") || !latest?.feed_connected);
  if (reconnected || (unansweredAt !== null && performance.now() - unansweredAt > READING_MS)) tellRefusal("");
  latest = view;
  document.body.classList.remove("stale");
  showText(byId("notice"), noticeText(view));
  showText(byId("faults"), view.faults.present.length && !view.over ? `Injected faults that are acting now: ${view.faults.present.join("; ")}.` : "");
  const live = view.feed_connected ? ["● Live", "good"] : ["The feed is lost", "bad"];
  put(byId("connection"), ...(view.over ? [ENDINGS[view.over], "soft"] : live));
  showHeader(view);
  showSatellites(view);
  showStations(view, current);
  showNetwork(view);
  showIntegrity(view);
  showEvents(view);
  drawGlobe({ ...view, satellites: view.satellites.map((s) => ({ ...s, part: partOf(view.network, s.name), tone: processState(s, view.over)[1] === "bad" ? "bad" : health(s)[1] })) });
  showScores(view);
}

function tellRefusal(text, unanswered = false) {
  put(byId("refusal"), text);
  unansweredAt = unanswered ? performance.now() : null;
}

async function command(action, names, kind = "stations") {
  const token = byId("token").value.trim();
  let switched = false;
  switching++;
  try {
    const response = await fetch("outage", {
      method: "POST",
      headers: { "Content-Type": "application/json", ...(token ? { Authorization: `Bearer ${token}` } : {}) },
      body: JSON.stringify({ action, [kind]: names }),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    switched = response.ok;
    tellRefusal(switched ? "" : `Not switched: ${await response.text()}`);
  } catch {
    tellRefusal("The switch did not reach the relay, or got no answer.", true);
  }
  switching--;
  commands++;
  if (!switched && latest) showStations(latest, true);
}

async function refresh() {
  const before = commands;
  const view = await fetch("page-view", { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((response) => response.json())
    .catch(() => null);
  if (over && (!view || view.run === over)) return;
  over = null;
  if (view) return show(view, !switching && commands === before);
  document.body.classList.add("stale");
  put(byId("connection"), "No answer: the relay is down or restarting. Trying again…", "bad");
}

// The relay answers this one as it closes, so the page learns of the end even while it is out of sight.
async function awaitEnd() {
  const view = await fetch("page-end").then((response) => response.json()).catch(() => null);
  setTimeout(awaitEnd, view && !view.over ? 0 : EVERY_MS);
  if (!view?.over) return;
  over = view.run;
  show(view, true);
}

async function follow() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(follow, EVERY_MS);
  }
}

byId("all-off").addEventListener("click", () => command("start", []));
byId("all-on").addEventListener("click", () => command("stop", []));
follow();
awaitEnd();
