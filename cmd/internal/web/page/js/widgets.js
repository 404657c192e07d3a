// Small parts that several views share.
import { h } from './dom.js';
import { number, statuses, words } from './format.js';

export const status = (name, text = words(name)) => h('span.status', { 'data-status': name }, text);
export const pill = (name, text = words(name)) => h('span.status.pill', { 'data-status': name }, text);
export const tag = (text) => text && h('span.tag.cut', { title: text }, text);
export const empty = (...text) => h('p.empty', null, text);
export const taskLink = (run, id, ...text) => h('a', { href: `#/runs/${run}/tasks/${id}` }, text.length ? text : `#${id}`);

export function notice(tone, ...text) {
  return h('div.notice', { 'data-status': tone, role: tone === 'failed' ? 'alert' : 'status' }, text);
}

export function card(title, extras, ...body) {
  return h('section.card', { 'data-key': title, 'aria-label': title }, h('header', null, h('h2', null, title), extras), body);
}

// button stays focusable while it is off, so that the keyboard does not lose its place.
export function button(selector, text, onclick, { off = false, ...attributes } = {}) {
  return h('button' + selector, { type: 'button', onclick: !off && onclick, 'aria-disabled': off && 'true', ...attributes }, text);
}

// oneClick ignores the second half of a double click, by which time something else is under the pointer.
export const oneClick = (act) => (event) => event.detail < 2 && act();

// confirmation is a button that asks before it acts, and the question that it asks.
export function confirmation(screen) {
  let asking = false;
  function ask(now) {
    asking = now;
    screen.draw();
    document.querySelector(now ? '[data-key="decline"]' : '[data-key="ask"]')?.focus();
  }
  const agree = (act) => () => {
    ask(false);
    act();
  };
  return {
    button: (selector, text, off) => button(selector, text, () => ask(true), { off: off || screen.busy, 'data-key': 'ask' }),
    question: (text, yes, act) => asking && notice('failed', h('div.row', null, text,
      h('span.row.push', null, button('', 'Leave it', () => ask(false), { 'data-key': 'decline' }), button('.danger', yes, agree(act))))),
  };
}

export function meter(counts, names = statuses) {
  const present = names.filter((name) => counts[name]);
  const label = present.map((name) => `${number(counts[name])} ${words(name)}`).join(', ');
  return h('div.meter', { role: 'img', 'aria-label': label || 'no tasks', title: label },
    present.map((name) => h('span', { 'data-status': name, style: { 'flex-grow': counts[name] } })));
}

export function facts(pairs) {
  const given = Object.entries(pairs).filter(([, value]) => value || value === 0);
  return h('dl.facts', null, given.map(([name, value]) => h('div', { 'data-key': name }, h('dt', null, name), h('dd', null, value))));
}

export function select(label, choices, chosen, choose) {
  return h('select', { 'aria-label': label, 'data-chosen': chosen, onchange: (event) => choose(event.target.value) },
    choices.map(([value, text]) => h('option', { value, selected: value === chosen }, text)));
}

export const errorText = (tone, text) => text && h('pre', { 'data-status': tone, tabindex: 0 }, text);

// prose shows an agent's Markdown as text, with only its code set apart.
export const prose = (text) => h('div.prose', { tabindex: 0 }, text.trim().split(/^```.*\n([^]*?)^```[ \t]*$\n?/m).map((part, i) =>
  (i % 2 ? h('pre', null, part) : part.split(/`([^`\n]+)`/).map((span, j) => (j % 2 ? h('code', null, span) : span)))));

// moveByArrows lets the arrow keys walk a table's rows, and fold those that can be.
export function moveByArrows(event) {
  if (event.altKey || event.metaKey || event.ctrlKey) return;
  const rows = [...event.currentTarget.rows];
  const at = rows.indexOf(event.target.closest('tr'));
  const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: rows.length - 1 }[event.key];
  const folded = { ArrowRight: 'false', ArrowLeft: 'true' }[event.key];
  if (to === undefined && !folded) return;
  event.preventDefault();
  if (folded) rows[at].querySelector(`[aria-expanded="${folded}"]`)?.click();
  else (rows[to]?.querySelector('a') ?? rows[to]?.querySelector('button'))?.focus();
}
