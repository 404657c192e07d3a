// What a run asks of a person: approvals that wait, and results to review.
import { h } from '../dom.js';
import { between, counted, number } from '../format.js';
import { focusNote, noteForm } from '../review/note.js';
import { decisionOn } from '../review/results.js';
import { countOf, stateCount, states } from '../review/states.js';
import { button, card, meter, notice, oneClick, status } from '../widgets.js';

const mostApprovals = 5;

// approvalsCard returns the function that draws the card for a run.
export function approvalsCard(screen, path) {
  // noting is the approval that a note is being written about.
  let noting;

  function askForNote(approval) {
    noting = approval;
    screen.draw();
    focusNote();
  }

  async function decide(order, approval, note) {
    if (await screen.send(`${path}/${order}`, decisionOn(approval, note)) && noting === approval) askForNote(null);
  }

  function item(approval) {
    const { task, title, gate, instructions, since, until, secret } = approval;
    return h('li.stack', { 'data-key': task },
      h('div.row', null,
        h('div.grow.question', null,
          h('div.cut', null, h('a', { href: `#${path}/review?task=${task}`, title }, title)),
          h('p.soft', null, `Gate ${gate} · for ${between(since)}`, until && ` · times out in ${between(null, until)}`),
          h('p', null, instructions),
          secret && notice('failed', 'This work adds the value of a secret.')),
        button('', 'Approve', oneClick(() => decide('approve', approval)), { off: screen.busy }),
        button('.danger', 'Reject…', () => askForNote(approval), { off: screen.busy })),
      noting?.task === task && noteForm(task, (note) => decide('reject', noting, note), () => askForNote(null)));
  }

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
