import { call, pathOf } from "./api.js";
import { counted, latest, make, percent, tell } from "./dom.js";
import { pair } from "./pair.js";
import { words } from "./passages.js";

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
    const among = isExact(query) ? `all ${counted(result.candidates, "document")}` : counted(result.candidates, "candidate");
    tell(status, `${counted(result.hits.length, "hit")} from ${among}, in ${result.took_ms.toFixed(1)} ms. ${caveat(query, result)}`);
    results.append(...(result.hits.length ? result.hits.map((hit, at) => row(query, hit, at)) : [explanation(query, result)]));
  });
};

const isExact = (query) => query.exact || query.measure === "containment";

function readQuery() {
  const { text, tokens, measure, threshold, limit, exact, filter } = fields;
  const query = tokens.checked ? { tokens: text.value.match(/\S+/g) ?? [] } : { text: text.value };
  Object.assign(query, { measure: measure.value, limit: limit.valueAsNumber, exact: exact.checked });
  if (threshold.value) query.threshold = threshold.valueAsNumber;
  try {
    if (filter.value.trim()) query.filter = JSON.parse(filter.value);
  } catch {
    throw new Error('The filter should be JSON, such as {"lang": "en", "year": {"gte": 2020}}.');
  }
  return { ...query, include: ["text", "tokens", "metadata"] };
}

function caveat(query, result) {
  if (isExact(query)) return "Nothing was missed.";
  return `A match at ${query.threshold ?? collection.threshold} is found ${percent(result.expected_recall)} of the time.`;
}

function row(query, hit, position) {
  return pair({
    score: hit.score,
    name: hit.id,
    note: (hit.text ?? hit.tokens.join(" ")).slice(0, 200),
    shingle: collection.shingle,
    load: () => [["Your text", query], [hit.id, hit]],
    open: position === 0,
  });
}

function explanation(query, result) {
  const retry = (label, change) => {
    const onclick = () => {
      change();
      fields.text.focus();
      form.requestSubmit();
    };
    return make("button", { type: "button", onclick }, label);
  };
  const { unit, size } = collection.shingle;
  const length = query.tokens?.length ?? words(query.text).length;
  const reasons = [];
  const offers = [];
  if (!collection.count) reasons.push("This collection is empty. Add files first.");
  else if (!length) reasons.push("The text has no letters or digits to compare.");
  else {
    reasons.push(mainReason(query, result));
    if (query.text && unit === "word" && length < size) {
      reasons.push(`Texts are compared in runs of ${size} words, and yours has only ${length}.`);
    }
    if (!isExact(query)) offers.push(retry("Search exactly", () => (fields.exact.checked = true)));
    if (query.threshold) offers.push(retry("Accept any score", () => (fields.threshold.value = "")));
    if (query.filter) offers.push(retry("Remove the filter", () => (fields.filter.value = "")));
    if (query.measure === "jaccard" && (query.threshold || !query.exact)) {
      offers.push(retry("Look for it inside documents", () => (fields.measure.value = "containment")));
    }
  }
  offers[0]?.classList.add("primary");
  const paragraphs = reasons.map((reason) => make("p", {}, reason));
  return make("div", { className: "card empty" }, make("h2", {}, "Nothing was found"), ...paragraphs, make("div", { className: "row" }, ...offers));
}

function mainReason(query, result) {
  const { unit, size } = collection.shingle;
  const element = query.tokens ? "a token" : `a run of ${counted(size, unit === "word" ? "word" : "character")}`;
  const wanted = query.threshold ? `scores ${query.threshold} or more` : `shares ${element} with your text`;
  const condition = query.filter ? `passes the filter and ${wanted}` : wanted;
  if (isExact(query)) return `Every document was considered, and none ${condition}.`;
  const seen = result.candidates
    ? `Of ${counted(result.candidates, "candidate")}, none ${condition}.`
    : "No document was alike enough to become a candidate.";
  return `${seen} This collection is built to find scores from ${collection.threshold}, and can miss lower ones. An exact search misses nothing.`;
}
