import { call, pathOf } from "./api.js";
import { counted, latest, make, percent, tell } from "./dom.js";
import { pair } from "./pair.js";

const PREVIEW_LENGTH = 200;
// Warnings have no codes, so the two about a query without a whole shingle are known by their words.
const TOO_SHORT = /^The query (is shorter than one shingle|has no letters or digits)/;

const [form, status, results] = document.querySelector("#search").children;
const fields = form.elements;
const request = latest(status);
let collection;

export function show(now, before) {
  collection = now;
  if (now.name !== before?.name) {
    request.cancel();
    tell(status, "");
    results.replaceChildren();
  }
  if (now.name !== before?.name || !before.count) followFirstDocument(now).catch(() => {});
}

/** A collection of tokens is searched with tokens. */
async function followFirstDocument({ name }) {
  const [first] = (await call("GET", `${pathOf(name)}/documents?limit=1`)).documents;
  if (name === collection.name) fields.tokens.checked = Boolean(first?.tokens);
}

fields.text.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
};

form.onsubmit = (event) => {
  event.preventDefault();
  request.run(async (signal) => {
    tell(status, "Searching…");
    results.replaceChildren();
    const query = readQuery();
    const result = await call("POST", `${pathOf(collection.name)}/search`, query, signal);
    tell(status, `${summary(result)} ${caveat(result)}`);
    const warnings = (result.warnings ?? []).map((text) => make("p", { className: "notice" }, text));
    const rows = result.hits.map((hit, at) => row(query, hit, at));
    results.append(...warnings, ...(rows.length ? rows : [explanation(query, result)]));
  });
};

/** The LSH tables can be certain too: they always find a document that scores 1. */
const missedNothing = (result) => result.expected_recall === 1;

function readQuery() {
  const { text, tokens, measure, threshold, limit, exact, filter } = fields;
  const query = tokens.checked ? { tokens: text.value.match(/\S+/g) ?? [] } : { text: text.value };
  Object.assign(query, { measure: measure.value, limit: limit.valueAsNumber });
  // Left out, the server chooses the method. False would hold it to the LSH tables.
  if (exact.checked) query.exact = true;
  if (threshold.value) query.threshold = threshold.valueAsNumber;
  try {
    if (filter.value.trim()) query.filter = JSON.parse(filter.value);
  } catch {
    throw new Error('The filter should be JSON, such as {"lang": "en", "year": {"gte": 2020}}.');
  }
  return { ...query, include: ["text", "tokens", "metadata", "passage"] };
}

function summary({ hits, candidates, method, took_ms }) {
  const time = `in ${took_ms.toFixed(1)} ms`;
  const found = counted(hits.length, "hit");
  if (method === "buckets") return `${found} from ${counted(candidates, "candidate")}, ${time}.`;
  if (candidates > 1) return `${found} from all ${counted(candidates, "document")}, ${time}.`;
  return `${found}, ${time}.`;
}

function caveat(result) {
  if (missedNothing(result)) return "Nothing was missed.";
  const chance = percent(Math.min(result.expected_recall, 0.999));
  if (chance === "0%") return "Only the LSH tables were searched, and they can miss matches.";
  return `The LSH tables find a document that belongs among the hits at least ${chance} of the time.`;
}

/** The shared passage, or the start of a document that has none. */
function preview({ passage, text, tokens }) {
  const whole = passage?.text ?? text ?? tokens.join(" ");
  // Cut between code points, each of which takes at most two UTF-16 units.
  const shown = [...whole.slice(0, 2 * PREVIEW_LENGTH)].slice(0, PREVIEW_LENGTH).join("");
  return passage?.start ? `…${shown}` : shown;
}

function row(query, hit, position) {
  return pair({
    score: hit.score,
    name: hit.id,
    note: preview(hit),
    settings: collection,
    load: () => [["Your text", query], [hit.id, hit]],
    open: position === 0,
  });
}

function explanation(query, result) {
  const isEmpty = !collection.count && !result.candidates;
  const why = isEmpty ? "This collection is empty. Add files first." : reason(query, result);
  const offers = isEmpty ? [] : retries(query, result);
  offers[0]?.classList.add("primary");
  const buttons = offers.length > 0 && make("div", { className: "row" }, ...offers);
  return make("div", { className: "card empty" }, make("h2", {}, "Nothing was found"), make("p", {}, why), buttons);
}

/** Such a query matches its own copies at most, and every kind of search finds those. */
function isTooShort(query, { warnings = [] }) {
  return query.tokens?.length === 0 || warnings.some((text) => TOO_SHORT.test(text));
}

function reason(query, result) {
  if (query.tokens?.length === 0) return "There are no tokens to compare.";
  if (isTooShort(query, result)) return "Try a longer text.";
  const { unit, size } = collection.shingle;
  const element = query.tokens ? "a token" : `a run of ${counted(size, unit === "word" ? "word" : "character")}`;
  const wanted = query.threshold ? `scores ${query.threshold} or more` : `shares ${element} with your text`;
  const condition = query.filter ? `passes the filter and ${wanted}` : wanted;
  if (result.method === "lists") return `Every document was considered, and none ${condition}.`;
  if (missedNothing(result)) return `No document ${condition}.`;
  const seen = result.candidates
    ? `Of ${counted(result.candidates, "candidate")} from the LSH tables, none ${condition}.`
    : "The LSH tables gave no candidates.";
  return `${seen} They can miss a match, and an exact search cannot.`;
}

/** A button for each change to the form that could bring a hit. */
function retries(query, result) {
  const offers = [];
  const offer = (label, ...changes) => {
    const onclick = () => {
      for (const change of changes) change();
      fields.text.focus();
      form.requestSubmit();
    };
    offers.push(make("button", { type: "button", onclick }, label));
  };
  const tickExact = () => (fields.exact.checked = true);
  const clearThreshold = () => (fields.threshold.value = "");
  const canMatchPartly = !isTooShort(query, result);
  const mayHaveMissed = !missedNothing(result);

  if (canMatchPartly && mayHaveMissed) offer("Search exactly", tickExact);
  if (canMatchPartly && query.threshold) {
    // On Redis, a lower score alone would ask the same empty buckets again.
    if (result.candidates) offer("Accept any score", clearThreshold);
    else offer("Search exactly for any score", tickExact, clearThreshold);
  }
  if (query.filter && result.candidates) offer("Remove the filter", () => (fields.filter.value = ""));
  if (canMatchPartly && query.measure === "jaccard" && (query.threshold || mayHaveMissed)) {
    offer("Look for it inside documents", () => (fields.measure.value = "containment"));
  }
  return offers;
}
