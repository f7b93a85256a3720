// Draws /stats, /overview and /streams, and asks again about once a second.
// Names come from strangers, so everything enters the page as text, never as markup.
"use strict";

const STREAMS_PER_PAGE = 25;
const TRACKS_PER_STREAM = 12;
const RESOLUTION = 1000;

const byId = (id) => document.getElementById(id);
/** The cards on the page by key. They are kept, so that a name can be selected and copied. */
let cards = new Map();
let offset = 0;
let lastStats = null;
let timer = 0;
let latestRefresh = 0;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  const power = Math.floor(Math.log2(Math.max(bytes, 1)) / 10);
  const value = bytes / 1024 ** power;
  return `${value.toFixed(power > 0 && value < 100 ? 1 : 0)} ${units[power]}`;
}

function clock(seconds) {
  const whole = Math.round(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const padded = (number) => String(number).padStart(2, "0");
  return `${hours ? `${hours}:${padded(minutes)}` : minutes}:${padded(whole % 60)}`;
}

function percent(part, whole) {
  const share = whole ? (100 * part) / whole : 0;
  // Only nothing is 0%, and only everything 100%.
  return `${share > 0 && share < 100 ? Math.min(Math.max(Math.round(share), 1), 99) : Math.round(share)}%`;
}

function counted(count, one, many = `${one}s`) {
  return `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
}

function place(track, position) {
  if (track.axis === "bytes" && !track.seconds) return size(position);
  let seconds = position / track.units_per_second;
  if (track.seconds) {
    const part = Math.min(position / track.length, 1) * (track.seconds.length - 1);
    const [before, after] = [Math.floor(part), Math.ceil(part)].map((index) => track.seconds[index]);
    seconds = before + (after - before) * (part % 1);
  }
  return track.length < 30 * track.units_per_second ? `${seconds.toFixed(1)} s` : clock(seconds);
}

function drawLayer(track, layer, number) {
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  const scale = RESOLUTION / Math.max(track.length, 1);
  const box = ([start, end]) => `M${start * scale} 0h${Math.max((end - start) * scale, 1)}v1H${start * scale}z`;
  path.setAttribute("d", layer.spans.map(box).join(""));
  svg.setAttribute("class", "layer");
  svg.setAttribute("viewBox", `0 0 ${RESOLUTION} 1`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("role", "img");
  svg.setAttribute("aria-label", `layer ${number}: ${percent(layer.held, track.length)} held`);
  svg.style.setProperty("--height", percent(number, Math.max(track.layers.length - 1, 2)));
  svg.append(path);
  return svg;
}

/** A line as tall as the layers that the viewer takes. */
function drawViewer(track, viewer) {
  const mark = element("div", viewer.speed === 0 ? "viewer paused" : "viewer");
  mark.style.left = `${100 * Math.min(viewer.position / Math.max(track.length, 1), 1)}%`;
  mark.style.height = `${(100 * viewer.layers) / track.layers.length}%`;
  mark.title = `${counted(viewer.count, "viewer")} at ${place(track, viewer.position)}, ${counted(viewer.layers, "layer")}`;
  return mark;
}

function drawTrack(track, number) {
  const column = (className, cell) => element("div", `stack ${className}`, ...track.layers.map(cell));
  const name = element("span", "name", track.name ?? (track.axis === "bytes" ? "bytes" : `track ${number}`));
  name.title = name.textContent;
  const numbers = column("", (_, layer) => element("span", "", track.layers.length > 1 ? `L${layer}` : ""));
  const plot = column("", (layer, index) => drawLayer(track, layer, index));
  plot.append(...track.viewers.map((viewer) => drawViewer(track, viewer)));
  const shares = column("share", (layer) => element("span", "", percent(layer.held, track.length)));
  return element("div", "track", element("div", "label", name, numbers), plot, shares);
}

function drawTracks(tracks) {
  const busy = (track) => track.viewers.length > 0 || track.layers.some((layer) => layer.held > 0);
  const shown = [...tracks.entries()]
    .sort(([, a], [, b]) => busy(b) - busy(a))
    .slice(0, TRACKS_PER_STREAM)
    .sort(([a], [b]) => a - b);
  const ticks = (track) => [0, 1, 2, 3, 4].map((quarter) => place(track, (track.length * quarter) / 4));
  const rows = shown.map(([number, track], index) => {
    const row = drawTrack(track, number);
    // Tracks of one length share an axis.
    const next = shown[index + 1]?.[1];
    if (!next || ticks(next).join() !== ticks(track).join()) {
      row.append(element("div", "axis", ...ticks(track).map((tick) => element("span", "", tick))));
    }
    return row;
  });
  const hidden = tracks.length - shown.length;
  return hidden ? [...rows, element("div", "note", `and ${counted(hidden, "more track")}`)] : rows;
}

function newCard(key) {
  const [title, note, body] = [element("h2", "", key), element("span", "note"), element("div", "")];
  title.title = key;
  return { note, body, drawn: "", root: element("article", "", element("header", "", title, note), body) };
}

function drawStreams({ total, streams }) {
  const old = cards;
  cards = new Map();
  const roots = streams.map((stream) => {
    // Two keys can have one name.
    const card = (!cards.has(stream.key) && old.get(stream.key)) || newCard(stream.key);
    cards.set(stream.key, card);
    const state = JSON.stringify(stream);
    if (card.drawn !== state) {
      card.drawn = state;
      card.note.textContent = size(stream.stored_bytes);
      card.body.replaceChildren(...drawTracks(stream.tracks));
    }
    return card.root;
  });
  const list = byId("streams");
  if (total === 0) {
    list.replaceChildren(element("p", "note", byId("filter").value ? "No stream matches." : "Nothing is held yet."));
  } else if (roots.length !== list.children.length || roots.some((root, index) => root !== list.children[index])) {
    list.replaceChildren(...roots);
  }
  const paged = total > STREAMS_PER_PAGE || offset > 0;
  byId("count").textContent = (paged ? `${offset + 1}–${offset + streams.length} of ` : "") + counted(total, "stream");
  byId("previous").hidden = byId("next").hidden = !paged;
  byId("previous").disabled = offset === 0;
  byId("next").disabled = offset + STREAMS_PER_PAGE >= total;
}

/** The share of what was served that did not come from the origin. Wasted prefetches count against it. */
function saving(served, origin) {
  return `${origin > served ? "−" : ""}${percent(Math.abs(served - origin), served)}`;
}

/** A bar for each step, from the bottom for a saving and from the top for a loss. */
function drawOverview({ history, notices }) {
  const list = byId("notices");
  if (list.textContent !== notices.join("")) list.replaceChildren(...notices.map((text) => element("li", "", text)));
  const [first, last] = [history[0], history.at(-1)];
  const x = (sample) => (1000 * (sample.time - first.time)) / Math.max(last.time - first.time, 1);
  const paths = { saved: "", lost: "" };
  history.slice(1).forEach((to, index) => {
    const from = history[index];
    const [served, origin] = ["served_bytes", "origin_bytes"].map((field) => to[field] - from[field]);
    const share = served ? Math.max(1 - origin / served, -1) : -Math.sign(origin);
    if (share > 0) paths.saved += `M${x(from)} 100H${x(to)}v${-100 * share}H${x(from)}z`;
    if (share < 0) paths.lost += `M${x(from)} 0H${x(to)}v${-100 * share}H${x(from)}z`;
  });
  for (const [id, path] of Object.entries(paths)) byId(id).setAttribute("d", path);
  byId("period").textContent = `from 0 to 100%, over the last ${clock(last.time - first.time)}. Red is more fetched than served.`;
  byId("chart").hidden = last.served_bytes === 0;
}

function drawStats(stats) {
  const now = performance.now();
  const rate = (field) => {
    const bytes = lastStats ? Math.max(stats[field] - lastStats[field], 0) : 0;
    return `${(bytes && (bytes * 8) / 1000 / (now - lastStats.time)).toFixed(1)} Mbit/s`;
  };
  const texts = {
    stored: size(stats.stored_bytes),
    capacity: `of ${size(stats.capacity_bytes)}`,
    ratio: stats.served_bytes ? saving(stats.served_bytes, stats.origin_bytes) : "–",
    hits: `${size(stats.hit_bytes)} served from the store`,
    served: size(stats.served_bytes),
    "served-rate": rate("served_bytes"),
    origin: size(stats.origin_bytes),
    "origin-rate": rate("origin_bytes"),
    viewers: stats.viewers.toLocaleString("en"),
    fetches: counted(stats.fetches, "fetch", "fetches") + (stats.failed_fetches ? `, ${stats.failed_fetches.toLocaleString("en")} failed` : ""),
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  byId("fill").style.width = percent(stats.stored_bytes, stats.capacity_bytes);
  lastStats = { ...stats, time: now };
}

async function get(path) {
  const reply = await fetch(path, { signal: AbortSignal.timeout(30000) });
  if (!reply.ok) throw new Error(`status ${reply.status}`);
  return reply.json();
}

async function refresh() {
  clearTimeout(timer);
  const [mine, started] = [++latestRefresh, performance.now()];
  const query = new URLSearchParams({ filter: byId("filter").value, minor: Number(byId("minor").checked), offset, limit: STREAMS_PER_PAGE, resolution: RESOLUTION });
  try {
    const [stats, overview, listing] = await Promise.all([get("stats"), get("overview"), get(`streams?${query}`)]);
    if (mine !== latestRefresh) return;
    if (offset > 0 && offset >= listing.total) return turnTo(0);
    drawStats(stats);
    drawOverview(overview);
    drawStreams(listing);
    byId("status").textContent = "";
  } catch (error) {
    if (mine !== latestRefresh) return;
    byId("status").textContent = `The proxy does not answer (${error.message}). Trying again.`;
  }
  document.body.classList.toggle("stale", byId("status").textContent !== "");
  // A huge catalogue is slow to list, so the page then asks less often.
  if (!document.hidden) timer = setTimeout(refresh, Math.min(Math.max(1000, 10 * (performance.now() - started)), 30000));
}

function turnTo(first) {
  offset = Math.max(first, 0);
  latestRefresh++;
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
}

byId("filter").addEventListener("input", () => turnTo(0));
byId("minor").addEventListener("change", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(offset - STREAMS_PER_PAGE));
byId("next").addEventListener("click", () => turnTo(offset + STREAMS_PER_PAGE));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
