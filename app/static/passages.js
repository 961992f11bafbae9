// Which parts of two documents lie in shingles that both have. It follows the server's way of
// cutting a text closely, but serves only the highlighting: scores come from the server.

const UNSPACED =
  "\\u0e00-\\u0eff\\u1000-\\u109f\\u1780-\\u17ff\\u1950-\\u19df\\u1a20-\\u1aaf\\u1b00-\\u1b7f" +
  "\\u3000-\\u312f\\u3190-\\u9fff\\ua000-\\ua48f\\uf900-\\ufaff\\uff66-\\uff9f\\u{20000}-\\u{3ffff}";
const LETTER = "[\\p{L}\\p{M}\\p{N}]";
const SPACED = `(?![${UNSPACED}])${LETTER}`;
const WORD = new RegExp(`${SPACED}(?:${SPACED}|\\p{Cf})*|${LETTER}[\\u3099\\u309a\\uff9e\\uff9f]?`, "gu");
const INVISIBLE = /[\p{Cf}\ufe00-\ufe0f]/gu;

// Through upper case, which turns "ß" into "ss" as case folding does.
const fold = (word) =>
  word.replace(INVISIBLE, "").normalize("NFKC").toUpperCase().toLowerCase().replaceAll("ς", "σ");

/** Each unit is its folded spelling, and its start and end in the text. */
function words(text) {
  const found = Array.from(text.matchAll(WORD), (word) => [fold(word[0]), word.index, word.index + word[0].length]);
  return found.filter(([spelling]) => spelling);
}

function characters(text) {
  return words(text).flatMap(([, start, end], at) => {
    const letters = [...text.slice(start, end).matchAll(/.\p{M}*/gu)].flatMap((letter) =>
      [...fold(letter[0])].map((each) => [each, start + letter.index, start + letter.index + letter[0].length]),
    );
    return at ? [[" ", start, start], ...letters] : letters;
  });
}

/** Return a document's text as it is shown, and its shingles as [spelling, start, end]. */
function shingled({ text, tokens }, { unit, size }) {
  if (tokens) {
    let end = -1;
    const spans = tokens.map(String).map((token) => [token, end + 1, (end += token.length + 1)]);
    return [tokens.join(" "), spans];
  }
  const units = unit === "word" ? words(text) : characters(text);
  const length = units.length && Math.max(1, units.length - size + 1);
  const spans = Array.from({ length }, (_, at) => {
    const run = units.slice(at, at + size);
    return [run.map(([each]) => each).join(unit === "word" ? " " : ""), run[0][1], run.at(-1)[2]];
  });
  return [text, spans];
}

/** For each of two documents: its text in pieces, which are by turns its own and shared. */
export function sharedPassages(left, right, shingle) {
  const sides = [shingled(left, shingle), shingled(right, shingle)];
  return sides.map(([text, spans], side) => {
    const theirs = new Set(sides[1 - side][1].map(([spelling]) => spelling));
    const cuts = [0];
    for (const [spelling, start, end] of spans) {
      if (!theirs.has(spelling)) continue;
      if (cuts.length > 1 && start <= cuts.at(-1)) cuts[cuts.length - 1] = end;
      else cuts.push(start, end);
    }
    return cuts.map((cut, at) => text.slice(cut, cuts[at + 1]));
  });
}
