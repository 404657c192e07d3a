// What a run asks of a person: approvals that wait, and results to review.
import { h } from '../dom.js';
import { between, counted, number } from '../format.js';
import { focusNote, noteForm } from '../review/note.js';
import { countOf, stateCount, states } from '../review/states.js';
import { button, card, meter, status } from '../widgets.js';

const mostApprovals = 5;

// approvalsCard returns the function that draws the card for a run.
export function approvalsCard(screen, path) {
  let noting;

  function askForNote(task) {
    noting = task;
    screen.draw();
    focusNote();
  }

  async function decide(order, task, note) {
    if (await screen.send(`${path}/${order}`, { tasks: [task], note: note || undefined })) askForNote(null);
  }

  const item = ({ task, title, gate, instructions, since }) => h('li.stack', { 'data-key': task },
    h('div.row', null,
      h('div.grow', null,
        h('div.cut', null, h('a', { href: `#${path}/review?task=${task}` }, title), h('span.soft', null, ` · gate ${gate} · for ${between(since)}`)),
        h('p', null, instructions)),
      button('', 'Approve', () => decide('approve', task), { off: screen.busy }), button('.danger', 'Reject…', () => askForNote(task), { off: screen.busy })),
    noting === task && noteForm(task, (note) => decide('reject', task, note), () => askForNote(null)));

  return ({ approvals, more_approvals: more = 0, status: state }) => approvals && card('Waiting for you',
    [status('asking', counted(approvals.length + more, 'task')), state === 'stopped' && h('span.soft', null, 'Your answers take effect when the run is resumed.'),
      h('a.push', { href: `#${path}/review?state=asking` }, 'Review them')],
    h('ul.items', null, approvals.slice(0, mostApprovals).map(item),
      approvals.length + more > mostApprovals && h('li.soft', null, `and ${number(approvals.length + more - mostApprovals)} more`)));
}

export function resultsCard({ id, results }) {
  const link = (state) => h('a', { href: `#/runs/${id}/review?state=${state}` }, status(state, stateCount(state, results[state])));
  return countOf(results, states) > 0 && h('section.card.padded.overview', { 'aria-label': 'Results' },
    h('div.stack', null, meter(results, states), h('div.row', null, h('h2', null, 'Results'), states.filter((state) => results[state]).map(link))),
    h(countOf(results, ['ready', 'approved']) ? 'a.button.primary' : 'a.button', { href: `#/runs/${id}/review` }, 'Review and land'));
}
