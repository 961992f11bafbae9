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

/** Show a long list a page at a time. */
export function paged(container, items, render, size) {
  let shown = 0;
  const more = make("button", { type: "button" });
  const showPage = () => {
    const page = items.slice(shown, (shown += size)).map(render);
    more.before(...page);
    more.textContent = `Show more (${number(Math.max(0, items.length - shown))} left)`;
    more.hidden = shown >= items.length;
    return page[0];
  };
  more.onclick = () => showPage().querySelector("summary").focus();
  container.replaceChildren(more);
  showPage();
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
