// Building the page. Whatever comes from a user's files goes in through these, as text and never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Give a drop-down list these [value, text] choices, and keep its choice if that is among them. */
export function offer(select, choices) {
  const chosen = select.value;
  select.replaceChildren(...choices.map(([value, text]) => new Option(text, value)));
  if (choices.some(([value]) => String(value) === chosen)) select.value = chosen;
}

/** A number to at most so many digits. */
export function rounded(value, digits = 4) {
  const short = Number(value.toPrecision(digits));
  return short && Math.abs(short) < 1e-3 ? short.toExponential() : String(short);
}
