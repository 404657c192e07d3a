// Draws a patch as a pull request does: file by file, with line numbers and the changed words marked.
import { exact, h, memo } from '../dom.js';
import { counted, number } from '../format.js';
import { button, tag } from '../widgets.js';
import { changedWords, parsePatch, sideBySide } from './parse.js';

// These bound what is drawn before the reader asks for more.
const linesAtOnce = 1500;
const linesOfOneFile = 500;
const filesAtOnce = 100;
const longestLine = 5000;

const splitKey = 'barnum-split-diffs';
export const isSplit = () => localStorage.getItem(splitKey) !== null;
export const toggleSplit = () => (isSplit() ? localStorage.removeItem(splitKey) : localStorage.setItem(splitKey, 'on'));

export const diffstat = (added, removed) => h('span.diffstat', { 'aria-label': `${added} lines added, ${removed} removed` },
  h('span.plus', null, `+${number(added)}`), ' ', h('span.minus', null, `−${number(removed)}`));

// A carriage return is shown only where it is the change, since some files end every line with one.
function markWords(rows) {
  const parts = new Map();
  for (const [left, right] of rows) {
    if (left?.kind !== 'removed' || !right) continue;
    const both = left.text.endsWith('\r') && right.text.endsWith('\r');
    changedWords(...[left, right].map(({ text }) => (both ? text.slice(0, -1) : text)))?.forEach((side, i) => parts.set(i ? right : left, side));
  }
  return parts;
}

// A table is built only once, so the button can put the rest of its line in its own place.
function lineOf(text) {
  const rest = text.slice(longestLine);
  const showRest = (event) => event.target.replaceWith(h('span', null, exact(rest)));
  return [exact(text.slice(0, longestLine)), rest && button('.link', `… show ${counted(rest.length, 'more character')}`, showRest)];
}

function code(line, parts) {
  if (!line) return h('td.code.absent');
  return h('td.code.' + line.kind, null,
    parts.get(line)?.map(([part, changed]) => (changed ? h('mark', null, exact(part)) : exact(part))) ?? lineOf(line.text.replace(/\r$/, '')));
}

// The numbers are drawn by CSS, so that copying takes only the code.
const gutter = (line, side) => h('td.gutter.' + (line?.kind ?? 'absent'), { 'data-number': line?.[side] });

function table(lines, split) {
  const rows = sideBySide(lines), parts = markWords(rows);
  const wide = (line) => ['hunk', 'remark'].includes(line?.kind) && h('tr', null, h('td.' + line.kind, { colspan: split ? 4 : 3 }, line.text));
  const columns = split ? ['col.gutter', 'col', 'col.gutter', 'col'] : ['col.gutter', 'col.gutter', 'col'];
  return h('table.lines', null, h('colgroup', null, columns.map((column) => h(column))), h('tbody', null, split
    ? rows.map(([left, right]) => wide(left) || h('tr', null, gutter(left, 'old'), code(left, parts), gutter(right, 'now'), code(right, parts)))
    : lines.map((line) => wide(line) || h('tr', null, gutter(line, 'old'), gutter(line, 'now'), code(line, parts)))));
}

let patches = 0;

// diffOf reads a patch, and gives the paths of its files and the function that draws it.
export function diffOf(screen, patch) {
  const id = patches++, files = parsePatch(patch);
  let room = linesAtOnce, filesShown = filesAtOnce;
  for (const file of files) {
    file.shown = Math.min(file.lines.length, linesOfOneFile, room);
    room -= file.shown;
  }
  const drawing = (change) => () => {
    change();
    screen.draw();
  };

  function section(file, i) {
    const hidden = file.lines.length - file.shown;
    // A file with only one side would leave half of the width empty.
    const split = isSplit() && !file.notes.some((note) => /^(new|deleted)/.test(note));
    return h('section.file', { 'data-key': i },
      h('header', null,
        button('.twist', '', drawing(() => { file.folded = !file.folded; }), { 'aria-expanded': String(!file.folded), 'aria-label': `Show ${file.path}` }),
        h('code.grow', null, file.from && h('span.soft', null, exact(file.from), ' → '), exact(file.path)), file.notes.map(tag),
        file.lines.length > 0 && diffstat(file.added, file.removed)),
      !file.folded && [
        file.shown > 0 && memo('div', `${id} ${i} ${file.shown} ${split}`, () => table(file.lines.slice(0, file.shown), split)),
        hidden > 0 && h('p.more', null, button('.link', `Show ${counted(Math.min(hidden, linesAtOnce), 'more line')}`, drawing(() => { file.shown += linesAtOnce; })),
          hidden > linesAtOnce && h('span.soft', null, ` of ${number(hidden)}`)),
      ]);
  }

  const draw = () => h('div.diff.stack', null, files.slice(0, filesShown).map(section),
    files.length > filesShown && h('p', null, button('', `Show more of the ${number(files.length)} files`, drawing(() => { filesShown += filesAtOnce; }))));
  return { paths: new Set(files.map((file) => file.path)), draw };
}
