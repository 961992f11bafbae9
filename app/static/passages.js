// Which parts of two documents lie in shingles that both have. It follows the server's way of
// cutting a text closely, but serves only the highlighting: scores come from the server.

const UNSPACED =
  "\\u0e00-\\u0eff\\u1000-\\u109f\\u1780-\\u17ff\\u1950-\\u19df\\u1a20-\\u1aaf\\u1b00-\\u1b7f" +
  "\\u3000-\\u312f\\u3190-\\u9fff\\ua000-\\ua48f\\uf900-\\ufaff\\uff66-\\uff9f\\u{20000}-\\u{3ffff}";
const LETTER = "[\\p{L}\\p{M}\\p{N}]";
const SPACED = `(?![${UNSPACED}])${LETTER}`;
const WORD = new RegExp(`${SPACED}(?:${SPACED}|\\p{Cf})*|${LETTER}[\\u3099\\u309a\\uff9e\\uff9f]?`, "gu");
const WORD_OR_SYMBOL = new RegExp(`${WORD.source}|[\\p{Sm}\\p{Sc}\\p{So}#]`, "gu");
/** Accents, Hebrew and Arabic vowel marks, and tatweel. */
const ACCENT = /[\u0300-\u036f\u0591-\u05c7\u0640\u064b-\u065f\u0670]/g;
const MARKUP = /<(script|style)\b[^]*?(<\/\1>|$)|<!--[^]*?(-->|$)|<[a-z/!][^<>]*>|&#?\w+;/gi;
const INVISIBLE = /[\p{Cf}\ufe00-\ufe0f]/gu;

function fold(word, { fold_accents }) {
  // Through upper case, which turns "ß" into "ss" as case folding does.
  const folded = word.replace(INVISIBLE, "").normalize("NFKC").toUpperCase().toLowerCase().replaceAll("ς", "σ");
  return fold_accents ? folded.normalize("NFD").replace(ACCENT, "").normalize("NFC") : folded;
}

/** Each unit is its folded spelling, and its start and end in the text. */
function words(text, settings) {
  // Markup gives way to as many spaces, so that every word keeps its place.
  const visible = settings.strip_html ? text.replace(MARKUP, (markup) => " ".repeat(markup.length)) : text;
  const matches = visible.matchAll(settings.keep_symbols ? WORD_OR_SYMBOL : WORD);
  const found = Array.from(matches, (word) => [fold(word[0], settings), word.index, word.index + word[0].length]);
  return found.filter(([spelling]) => spelling);
}

function characters(text, settings) {
  return words(text, settings).flatMap(([, start, end], at) => {
    const letters = [...text.slice(start, end).matchAll(/.\p{M}*/gu)].flatMap((letter) =>
      [...fold(letter[0], settings)].map((each) => [each, start + letter.index, start + letter.index + letter[0].length]),
    );
    return at ? [[" ", start, start], ...letters] : letters;
  });
}

/** Return a document's text as it is shown, and its shingles as [spelling, start, end]. */
function shingled({ text, tokens }, settings) {
  const { unit, size } = settings.shingle;
  if (tokens) {
    let end = -1;
    const spans = tokens.map(String).map((token) => [token, end + 1, (end += token.length + 1)]);
    return [tokens.join(" "), spans];
  }
  const units = unit === "word" ? words(text, settings) : characters(text, settings);
  const length = units.length && Math.max(1, units.length - size + 1);
  const spans = Array.from({ length }, (_, at) => {
    const run = units.slice(at, at + size);
    return [run.map(([each]) => each).join(unit === "word" ? " " : ""), run[0][1], run.at(-1)[2]];
  });
  return [text, spans];
}

/** For each of two documents: its text in pieces, which are by turns its own and shared. */
export function sharedPassages(left, right, settings) {
  const sides = [shingled(left, settings), shingled(right, settings)];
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
