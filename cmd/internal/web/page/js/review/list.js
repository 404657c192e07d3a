// The list of results, with its search. Only the rows in sight are drawn.
import { h } from '../dom.js';
import { diffstat } from '../diff/view.js';
import { counted, number } from '../format.js';
import { empty, select, status } from '../widgets.js';
import { flag, stateName } from './states.js';

const rowHeight = 54;
const spareRows = 8;

const scroller = () => document.querySelector('.results');

// reveal scrolls to a row, which may not be drawn yet.
export function reveal(index) {
  const box = scroller(), top = Math.max(index, 0) * rowHeight;
  if (!box) return;
  box.scrollTop = Math.min(top, Math.max(box.scrollTop, top + rowHeight - box.clientHeight));
  scrollBy(0, Math.max(0, box.getBoundingClientRect().top + top + rowHeight - box.scrollTop - innerHeight));
}

// Titles mostly end in a path, so a long one is cut before the file's name.
export function title(text) {
  const name = Math.max(0, text.lastIndexOf('/'));
  return h('span.title', { title: text }, name > 0 && h('span.cut.head', null, text.slice(0, name)), h('span.cut', null, text.slice(name)));
}

function row(item, index, count, chosen, choose) {
  return h('li', {
    id: `result-${item.task}`, role: 'option', 'data-key': item.task, 'aria-selected': String(chosen), 'aria-posinset': index + 1, 'aria-setsize': count,
    style: { top: `${index * rowHeight}px`, height: `${rowHeight}px` }, onclick: () => choose(item),
  },
  h('div', null, title(item.title), item.files.length > 0 && diffstat(item.added, item.removed)),
  h('div', null, status(item.state, stateName(item.state)), item.files.length > 1 && h('span.soft', null, counted(item.files.length, 'file')),
    h('span.flags.cut', null, item.flags.map(flag))));
}

export function resultList(screen, { shown, index, filter }, total, { setFilter, choose }) {
  const chosen = shown[index];
  const first = Math.max(0, Math.min(Math.floor((scroller()?.scrollTop ?? 0) / rowHeight), shown.length - 1) - spareRows);
  const inSight = shown.slice(first, first + Math.ceil(innerHeight / rowHeight) + 2 * spareRows);
  return h('section.card.picker', { 'aria-label': 'Results' },
    h('input', {
      name: 'search', type: 'search', placeholder: 'Search files and titles', 'aria-label': 'Search files and titles', autocomplete: 'off', spellcheck: 'false',
      value: filter.search, oninput: (event) => setFilter({ search: event.target.value }),
    }),
    h('div.row', null, h('span.soft.grow', { role: 'status' }, shown.length === total ? counted(total, 'result') : `${number(shown.length)} of ${number(total)}`),
      select('Order', [['', 'Flagged first'], ['task', 'Task order'], ['size', 'Largest first']], filter.order, (order) => setFilter({ order }))),
    h('div.results', { role: 'listbox', tabindex: 0, 'aria-label': 'Results', 'aria-activedescendant': inSight.includes(chosen) && `result-${chosen.task}`, onscroll: () => screen.draw() },
      shown.length === 0 && empty('No result matches.'),
      h('ul', { role: 'presentation', style: { height: `${shown.length * rowHeight}px` } },
        inSight.map((item, i) => row(item, first + i, shown.length, item === chosen, choose)))));
}
