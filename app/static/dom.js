// Every string reaches the page through `make`, as a text node, so stored markup stays text.

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

export const number = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/** Rounded down, so that only certainty reads as 100%. */
export const percent = (share) => `${Math.floor(share * 1000 + 1e-9) / 10}%`;

export function tell(element, message, isFault = false) {
  element.textContent = message;
  element.classList.toggle("fault", isFault);
}

/** Join the sentences that apply. The others are given as false or 0. */
export const sentences = (...all) => all.filter(Boolean).join(" ");

/** Cut between code points, so that no character is broken. */
export function shortened(text, length) {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length).join("")}…` : text;
}

/** Show a long list a page at a time. `render` makes the rows of a page, and may take its time. */
export function paged(container, items, render, size) {
  let shown = 0;
  const more = make("button", { type: "button", hidden: true });
  async function showPage() {
    more.disabled = true;
    const rows = await render(items.slice(shown, shown + size));
    shown += rows.length;
    // If the container was emptied meanwhile, the button has left it, and this adds nothing.
    more.before(...rows);
    more.textContent = `Show more (${number(items.length - shown)} left)`;
    more.hidden = shown === items.length;
    more.disabled = false;
    return rows[0];
  }
  more.onclick = async () => (await showPage()).querySelector("summary").focus();
  container.replaceChildren(more);
  if (items.length) showPage();
}

/** Runs one request at a time: a new one, or a `cancel`, abandons the last. */
export function latest(status) {
  let controller;
  const cancel = () => controller?.abort();
  async function run(work) {
    cancel();
    const { signal } = (controller = new AbortController());
    try {
      await work(signal);
    } catch (error) {
      if (!signal.aborted) tell(status, error.message, true);
    }
  }
  return { run, cancel };
}
