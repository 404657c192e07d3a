// The task tree, with each task's attempts on a timeline beside it.
import { h } from '../dom.js';
import { firstLine, number, ownTitle, statuses } from '../format.js';
import { unquote } from '../json.js';
import { timeline } from '../timeline.js';
import { button, card, empty, moveByArrows, select, status, tag } from '../widgets.js';
import { pageSize } from './tree.js';

const deepestIndent = 10;
const indented = (depth, ...children) => h('div.branch', { style: { '--depth': Math.min(depth, deepestIndent) } }, children);

function filters(run, { filter, filtered }, choose) {
  const goTo = (event) => {
    event.preventDefault();
    location.hash = `#/runs/${run.id}/tasks/${event.target.elements.task.valueAsNumber}`;
  };
  return h('div.row.push', null,
    filter.cause && tag('one cause of failure'),
    filtered && button('.link', 'Show the tree', () => choose({})),
    select('Status', [['', 'Any status'], ...statuses.map((name) => [name, name])], filter.status, (name) => choose({ ...filter, status: name })),
    select('Step', [['', 'Any step'], ...run.steps.map(({ name }) => [name, name])], filter.step, (name) => choose({ ...filter, step: name })),
    h('form', { onsubmit: goTo }, h('input', { name: 'task', type: 'number', min: 1, required: true, placeholder: 'Go to #', 'aria-label': 'Go to task' })));
}

function pagerRow(screen, { branch, depth, of }) {
  const turn = (cursors) => {
    branch.cursors = cursors;
    screen.refresh();
  };
  const before = branch.page * pageSize;
  const cursors = branch.cursors.slice(0, branch.page + 1);
  return h('tr.pager', { 'data-key': `pager ${of?.id}` }, h('td', { colspan: 3 }, indented(depth, h('span.twist'),
    h('span.soft', null, `${number(before + 1)}–${number(before + branch.tracks.length)}`, of && ` of ${number(of.children)}`),
    button('.link', 'Previous', () => turn(cursors.slice(0, -1)), { off: !branch.page }),
    button('.link', 'Next', () => turn([...cursors, branch.next]), { off: !branch.next }))));
}

export function tasksCard(screen, run, tree, choose) {
  const time = timeline(tree.rows.flatMap((row) => row.track?.phases ?? []));

  function taskRow({ track: { task, phases, more_phases: cutShort }, depth, open }) {
    const toggle = () => {
      tree.setOpen(task.id, !open);
      screen.refresh();
    };
    const value = task.clipped ? unquote(task.value) : task.value;
    return h('tr', { 'data-key': task.id },
      h('td', null, indented(depth,
        open === null ? h('span.twist') : button('.twist', '', toggle, { 'aria-expanded': String(open), 'aria-label': `Children of task ${task.id}` }),
        h('a.cut', { href: `#/runs/${run.id}/tasks/${task.id}`, title: task.title }, ownTitle(task) || task.step, ' ', h('span.soft', null, `#${task.id}`)),
        open === false && tag(`+${number(task.children)}`),
        task.cached && tag('cached'),
        cutShort && tag(`first ${phases.length} phases`),
        value !== '{}' && !ownTitle(task) && h('code.soft.cut.roomy', { title: value }, value))),
      h('td', { title: task.error && firstLine(task.error) }, status(task.status)),
      h('td.number.roomy', null, task.attempts || ''),
      h('td', null, time.track(phases)));
  }

  return card('Tasks', filters(run, tree, choose), tree.rows.length === 0 ? empty('No task matches.') : [
    h('table.tasks', null,
      h('thead', null, h('tr', null, h('th', null, 'Task'), h('th', null, 'Status'), h('th.number.roomy', null, 'Attempts'), h('th', { 'aria-label': 'Timeline' }, time.axis()))),
      h('tbody', { onkeydown: moveByArrows }, tree.rows.map((row) => (row.track ? taskRow(row) : pagerRow(screen, row))))),
    h('p.key', null, 'Thick bars are actions, in the colour of their attempt; thin ones are hooks and gates. The arrow keys move and fold.'),
  ]);
}
