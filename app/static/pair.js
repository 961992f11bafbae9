// A score and a name, which open to show two documents side by side.

import { make, number } from "./dom.js";
import { sharedPassages } from "./passages.js";

const CONTEXT = 300;

/** `load` gives two of [heading, document] when the row is first opened. */
export function pair({ score, name, note, settings, load, open = false }) {
  const bar = make("span", { className: "bar" });
  bar.style.setProperty("--share", `${100 * score}%`);
  const summary = make(
    "summary",
    {},
    make("span", { className: "score" }, Math.min(score, score < 1 ? 0.999 : 1).toFixed(3)),
    bar,
    make("bdi", { className: "name" }, name),
    make("bdi", { className: "excerpt" }, note),
  );
  const row = make("details", { className: "pair", open }, summary);
  async function fill() {
    const sides = row.appendChild(make("div", { className: "sides" }));
    try {
      const both = await load();
      const pieces = sharedPassages(both[0][1], both[1][1], settings);
      sides.append(...both.map((each, at) => side(...each, pieces[at])));
    } catch (error) {
      sides.append(make("p", { className: "fault" }, error.message), make("p"));
    }
  }
  row.addEventListener("toggle", fill, { once: true });
  return row;
}

function side(heading, { metadata }, pieces) {
  const passage = make("div", { className: "passage", dir: "auto", tabIndex: 0 });
  pieces.forEach((piece, at) => passage.append(...(at % 2 ? [make("mark", {}, piece)] : abridged(piece))));
  return make("div", {}, make("h3", {}, heading), passage, metadata && make("code", {}, JSON.stringify(metadata)));
}

function abridged(text) {
  const hidden = text.length - 2 * CONTEXT;
  if (hidden < CONTEXT) return [text];
  const gap = make("i", {}, ` [${number(hidden)} characters not shared] `);
  return [text.slice(0, CONTEXT), gap, text.slice(-CONTEXT)];
}
