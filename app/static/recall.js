import { call, pathOf } from "./api.js";
import { counted, latest, make, number, percent, tell } from "./dom.js";

const view = document.querySelector("#recall");
const [form, status] = ["form", ".status"].map((each) => view.querySelector(each));
const request = latest(status);
const [LEFT, TOP, WIDTH, HEIGHT] = [44, 14, 400, 220];
let collection;

export function show(now, before) {
  collection = now;
  if (now.name !== before?.name || now.count !== before.count) {
    request.cancel();
    tell(status, "");
  }
  const facts = {
    Threshold: now.threshold,
    Tables: `${now.tables}, of ${now.hashes_per_table} hashes each`,
    Scheme: now.scheme,
    Shingles: counted(now.shingle.size, now.shingle.unit === "word" ? "word" : "character"),
    Memory: `${(now.sizes.memory_bytes / 1e6).toFixed(1)} MB`,
  };
  if (now.sizes.mapped_bytes) facts["Mapped files"] = `${(now.sizes.mapped_bytes / 1e6).toFixed(1)} MB`;
  const rows = Object.entries(facts).flatMap(([term, value]) => [make("dt", {}, term), make("dd", {}, value)]);
  view.querySelector("dl").replaceChildren(...rows);
  view.querySelector(".curve").replaceChildren(curve(now));
}

form.onsubmit = (event) => {
  event.preventDefault();
  request.run(async (signal) => {
    tell(status, "Measuring…");
    const audit = await call("POST", `${pathOf(collection.name)}/audit`, {}, signal);
    const sample = `Of ${counted(audit.sampled, "document")} searched for, ${number(audit.matched)} had a match at ${audit.threshold}.`;
    const [low, high] = (audit.recall_interval ?? []).map(percent);
    const found = low ? `The LSH tables' real recall is ${percent(audit.recall)}: from ${low} to ${high}, with ${percent(audit.confidence)} confidence.` : "So the LSH tables' recall cannot be measured.";
    tell(status, `${sample} ${found} ${topRecall(audit)}`);
  });
};

function topRecall({ top_k, top_k_recall }) {
  if (top_k_recall === null) return `None shares anything with another document, so there is no top-${top_k} recall.`;
  return `Top-${top_k} recall is ${percent(top_k_recall)}: the share of the true ${top_k} best hits that a default search returns.`;
}

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function curve({ threshold, hashes_per_table: depth, tables }) {
  const chance = (score) => 1 - (1 - score ** depth) ** tables;
  const x = (score) => LEFT + WIDTH * score;
  const y = (share) => TOP + HEIGHT * (1 - share);
  const grid = [0, 0.2, 0.4, 0.6, 0.8, 1].flatMap((tick) => [
    shape("path", { class: "grid", d: `M${x(0)} ${y(tick)}h${WIDTH}M${x(tick)} ${y(1)}v${HEIGHT}` }),
    shape("text", { x: x(0) - 8, y: y(tick) + 4, "text-anchor": "end" }, percent(tick)),
    shape("text", { x: x(tick), y: y(0) + 20, "text-anchor": "middle" }, tick),
  ]);
  const points = Array.from({ length: 201 }, (_, step) => `${x(step / 200)},${y(chance(step / 200))}`);
  const label = `${percent(chance(threshold))} at ${threshold}`;
  const [cx, cy, side] = [x(threshold), y(chance(threshold)), threshold > 0.75 ? -1 : 1];
  const beside = { x: cx + 8 * side, y: side > 0 ? Math.min(cy + 24, y(0) - 8) : y(0) - 8, "text-anchor": side > 0 ? "start" : "end" };
  return shape(
    "svg",
    { viewBox: `0 0 ${LEFT + WIDTH + 14} ${TOP + HEIGHT + 28}`, role: "img", "aria-label": `Recall curve of the LSH tables: ${label}` },
    ...grid,
    shape("path", { class: "guide", d: `M${cx} ${y(0)}V${cy}` }),
    shape("polyline", { class: "line", points: points.join(" ") }),
    shape("circle", { cx, cy, r: 5 }),
    shape("text", { class: "point", ...beside }, label),
  );
}
