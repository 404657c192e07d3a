// Reads git's patches.

const escapes = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13 };

// unquotePath undoes git's quoting of unusual names, in which an escape stands for a byte.
function unquotePath(name) {
  if (!name.startsWith('"')) return name.replace(/\t$/, '');
  const bytes = [...name.replace(/\t$/, '').slice(1, -1).matchAll(/\\([0-7]{3})|\\(.)|[^\\]+/g)].flatMap(([text, octal, letter]) =>
    (octal ? parseInt(octal, 8) : escapes[letter] ?? [...new TextEncoder().encode(letter ?? text)]));
  return new TextDecoder().decode(new Uint8Array(bytes));
}

// Unless the file was renamed, the two names on a "diff --git" line are equally long.
function startFile(line) {
  const names = line.slice('diff --git '.length);
  return { path: unquotePath(names.slice((names.length + 1) >> 1)).slice(2), notes: [], lines: [], added: 0, removed: 0 };
}

const newFiles = { 100755: 'new executable', 120000: 'new link', 160000: 'new submodule' };

function readHeader(file, line) {
  const [, key, rest] = line.match(/^(new file mode|deleted file mode|new mode|(?:rename|copy) (?:from|to)|Binary files|GIT binary patch) ?(.*)/s) ?? [];
  if (key === 'new file mode') file.notes.push(newFiles[rest] ?? 'new');
  else if (key === 'deleted file mode') file.notes.push('deleted');
  else if (key === 'new mode') file.notes.push(`mode ${rest}`);
  else if (key?.endsWith(' from')) file.from = unquotePath(rest);
  else if (key?.endsWith(' to')) file.path = unquotePath(rest);
  else if (key) file.notes.push('binary');
  else if (/^index .* 120000$/.test(line)) file.notes.push('link');
}

// parsePatch gives [{path, from, notes, added, removed, lines}]. A line is
// {kind, text, old, now}, with its number in the old and the new file.
export function parsePatch(patch) {
  const files = [];
  let file, old = 0, now = 0;
  for (const line of patch.replace(/\n$/, '').split('\n')) {
    const hunk = line.match(/^@@ -(\d+)(?:,\d+)? \+(\d+)/);
    const text = line.slice(1);
    if (line.startsWith('diff --git ')) files.push(file = startFile(line));
    else if (!file) continue;
    else if (hunk) {
      [old, now] = [Number(hunk[1]), Number(hunk[2])];
      file.lines.push({ kind: 'hunk', text: line });
    } else if (!file.lines.length) readHeader(file, line);
    else if (line[0] === '+') file.lines.push({ kind: 'added', text, now: now++ });
    else if (line[0] === '-') file.lines.push({ kind: 'removed', text, old: old++ });
    else if (line[0] === ' ' || line === '') file.lines.push({ kind: 'same', text, old: old++, now: now++ });
    else file.lines.push({ kind: 'remark', text: line });
  }
  for (const each of files) {
    each.added = each.lines.filter((line) => line.kind === 'added').length;
    each.removed = each.lines.filter((line) => line.kind === 'removed').length;
    // The server has replaced such bytes, so lines that differ may look the same.
    if (each.lines.some((line) => line.text.includes('\ufffd'))) each.notes.push('not UTF-8');
  }
  return files;
}

// sideBySide gives rows of [left, right], with each run of removed lines beside the added ones that follow it.
export function sideBySide(lines) {
  const rows = [];
  let unmatched = 0;
  for (const line of lines) {
    if (line.kind === 'added' && unmatched > 0) {
      rows[rows.length - unmatched--][1] = line;
      continue;
    }
    unmatched = line.kind !== 'removed' ? 0 : rows.at(-1)?.[1] ? 1 : unmatched + 1;
    rows.push([line.kind === 'added' ? null : line, line.kind === 'removed' ? null : line]);
  }
  return rows;
}

const wordsOf = (text) => text.match(/[\p{L}\p{N}_]+|\s+|[^]/gu) ?? [];
const longestCompared = 400;

// changedWords splits two versions of a line into [text, changed] parts, by their longest
// common subsequence of words. It gives nothing for lines with too little in common to help.
export function changedWords(before, after) {
  const [a, b] = [wordsOf(before), wordsOf(after)];
  if (a.length > longestCompared || b.length > longestCompared) return null;
  const common = Array.from({ length: a.length + 1 }, () => new Uint32Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      common[i][j] = Math.max(common[i + 1][j], common[i][j + 1], a[i] === b[j] ? common[i + 1][j + 1] + a[i].length : 0);
    }
  }
  const indent = Math.min(...[before, after].map((text) => text.length - text.trimStart().length));
  if ((common[0][0] - indent) * 2 < Math.min(before.length, after.length) - indent) return null;
  const sides = [[], []];
  const add = (side, text, changed) => (sides[side].at(-1)?.[1] === changed ? sides[side].at(-1)[0] += text : sides[side].push([text, changed]));
  for (let i = 0, j = 0; i < a.length || j < b.length;) {
    if (a[i] === b[j]) {
      add(0, a[i++], false);
      add(1, b[j++], false);
    } else if (j === b.length || (i < a.length && common[i + 1][j] >= common[i][j + 1])) add(0, a[i++], true);
    else add(1, b[j++], true);
  }
  return sides;
}
