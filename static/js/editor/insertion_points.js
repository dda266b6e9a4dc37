// Where something may be inserted into MJML or HTML. Each function gives the place nearest to the cursor.
const TOKENS = /<!--[^]*?-->|\{\{[^]*?\}\}|\{%[^]*?%\}|<(\/?)([a-z][\w-]*)(?:"[^"]*"|'[^']*'|[^"'>])*>/gi;
const COLUMNS = ["mj-column", "mj-hero"];
const HOLDS_TEXT = /^mj-(text|button|raw|table|title|preview|navbar-link|social-element|accordion-(title|text))$/;

// For an element such as <mj-image>, which must be a column's child. Gives the place, and the text to put there.
export function inMjmlColumn(source, cursor, element) {
  const gaps = mjmlGaps(source);
  const inColumns = gaps.filter(({ parents }) => COLUMNS.includes(parents.at(-1)));
  const inBody = gaps.filter(({ parents }) => parents.at(-1) === "mj-body");
  const gap = nearest(inColumns.length ? inColumns : inBody, cursor);
  if (!gap) return [cursor, element];
  const text = inColumns.length ? element : `<mj-section><mj-column>${element}</mj-column></mj-section>`;
  if (gap.start < cursor && cursor <= gap.end && source.slice(gap.start, cursor).includes("\n")) return [cursor, text];
  return [gap.start, `\n${"  ".repeat(gap.parents.length)}${text}`];
}

// Whether text at the cursor would be read: inside <mj-text> and its like, or as an attribute's value.
export function takesMjmlText(source, cursor) {
  const gap = mjmlGaps(source).find(({ start, end }) => start <= cursor && cursor <= end);
  return !gap || HOLDS_TEXT.test(gap.parents.at(-1));
}

// Inside <body>, if there is one.
export function inHtmlBody(source, cursor) {
  const start = source.match(/^[^]*?<body(?:"[^"]*"|'[^']*'|[^"'>])*>/i)?.[0].length ?? 0;
  const end = source.search(/\s*<\/(body|html)\s*>/i);
  return Math.max(start, end < 0 ? cursor : Math.min(cursor, end));
}

// Behind the tag, the comment or the Liquid that the cursor is in.
export function outsideMarkup(source, cursor) {
  const around = [...source.matchAll(TOKENS)].find((token) => token.index < cursor && cursor < endOf(token));
  return around ? endOf(around) : cursor;
}

// The stretches between tags, comments and Liquid, each with the MJML elements that it is in.
function mjmlGaps(source) {
  const gaps = [];
  let [start, parents] = [0, []];
  for (const token of source.matchAll(TOKENS)) {
    const [whole, closing, name] = token;
    gaps.push({ start, end: token.index, parents });
    start = endOf(token);
    if (!name?.startsWith("mj") || whole.endsWith("/>")) continue;
    parents = closing ? parents.slice(0, -1) : [...parents, name];
  }
  return [...gaps, { start, end: source.length, parents }];
}

// The gap at the cursor or the next after it, or else the last.
function nearest(gaps, cursor) {
  return gaps.find(({ end }) => cursor <= end) ?? gaps.at(-1);
}

function endOf(token) {
  return token.index + token[0].length;
}
