// CSV that a spreadsheet opens rightly: no cell runs as a formula, or turns into a number or a date.

/** Excel holds 32,767 characters in a cell, and spills the rest into the rows below. */
export const LONGEST_CELL = 32_000;

// Where the decimal mark is a comma, Excel expects semicolons between cells.
const HAS_DECIMAL_COMMA = (0.5).toLocaleString(navigator.language).includes(",");
const DELIMITER = HAS_DECIMAL_COMMA ? ";" : ",";
/** Without this, Excel reads the file in a legacy code page. */
const BYTE_ORDER_MARK = "\ufeff";

const FORMULA = /^[\s\p{Cc}]*[=+\-@＝＋－＠]|^[\t\r]/u;
/** Excel shows these as they are. It abbreviates an integer of 12 digits or more. */
const SHORT_INTEGER = /^(0|[1-9]\d{0,10})$/;
const MONTH = /(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?/i;
const NUMBER_OR_DATE = /^(?=.*\d)[\d\s.,:/()%\p{Sc}-]+(e[+-]?\d+|[ap]m)?$/iu;

function wouldBeChanged(text) {
  if (FORMULA.test(text)) return true;
  if (SHORT_INTEGER.test(text) || text.length > 100) return false;
  return NUMBER_OR_DATE.test(text.replace(MONTH, ""));
}

function cell(value) {
  if (typeof value === "number") return HAS_DECIMAL_COMMA ? String(value).replace(".", ",") : String(value);
  if (!value) return "";
  const text = value.length > LONGEST_CELL ? `${value.slice(0, LONGEST_CELL).toWellFormed()}…` : value;
  const prefix = wouldBeChanged(text) ? "'" : "";
  return `"${prefix}${text.replaceAll('"', '""')}"`;
}

/** Return rows of strings and numbers as a part of a file. */
export function encode(rows) {
  return new Blob(rows.map((row) => `${row.map(cell).join(DELIMITER)}\r\n`));
}

/** Have the browser save the parts that `encode` made. */
export function save(name, parts) {
  const link = document.createElement("a");
  link.download = name;
  link.href = URL.createObjectURL(new Blob([BYTE_ORDER_MARK, ...parts], { type: "text/csv;charset=utf-8" }));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
