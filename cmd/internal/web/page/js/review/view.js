// The Review view: go through a run's results, approve or reject each, and land them.
import { queryOf } from '../api.js';
import { diffstat, isSplit, toggleSplit } from '../diff/view.js';
import { h } from '../dom.js';
import { counted, number, runName } from '../format.js';
import { button, empty, meter, notice, oneClick, pill, status, taskLink } from '../widgets.js';
import { Choice } from './choice.js';
import { detailBody, remarks } from './detail.js';
import { detailsOf } from './fetch.js';
import { landPanel } from './land.js';
import { resultList, reveal, title } from './list.js';
import { focusNote, noteForm } from './note.js';
import { Results } from './results.js';
import { countOf, flag, stateCount, stateName, states, unlandedStates } from './states.js';

const key = (name) => h('kbd', { 'aria-hidden': 'true' }, name);

export function reviewView(screen, id, query) {
  const path = `/runs/${id}`;
  const results = new Results(path), details = detailsOf(screen, path, results), landing = landPanel(screen, path, results);
  const choice = new Choice(results, details.isDrawn, query), { filter } = choice;
  let revealed = false;

  async function load() {
    const busy = await landing.load();
    const live = await results.load();
    if (!revealed) requestAnimationFrame(() => reveal(choice.index));
    revealed = true;
    return busy || live;
  }

  function choose(item) {
    choice.choose(item?.task);
    screen.draw();
    const top = document.querySelector('.review')?.getBoundingClientRect().top;
    if (top < 0) scrollBy(0, top);
    reveal(choice.index);
    screen.remember(`#${path}/review${queryOf({ ...filter, task: choice.task })}`);
  }

  function setFilter(change) {
    choice.setFilter(change);
    choose(choice.shown[0]);
  }

  const move = (step) => choice.neighbour(step) && choose(choice.neighbour(step));

  const mayJudge = (...unfit) => Boolean(choice.item) && !choice.outdated && !unfit.includes(choice.item.state);
  const mayReject = () => mayJudge('landed');
  // Approving waits for the diff, so that a quick second key press cannot approve what was never shown.
  const mayApprove = () => mayJudge('approved', 'landed', 'failed') && details.isDrawn(choice.item);

  function decide(order, note) {
    const { item } = choice, next = choice.neighbour(1);
    const complain = (error) => screen.complain(`${item.title}: ${error.message}${note ? `\nYour note was: ${note}` : ''}`);
    results.decide(item, order, note).catch(complain).then(() => screen.refresh());
    choice.noting = false;
    choose(next ?? choice.latest ?? choice.shown[0]);
    document.querySelector('main').focus({ preventScroll: true });
  }

  const approve = () => mayApprove() && decide('approve');
  const reject = (note) => mayReject() && decide('reject', note);

  function askForNote(now = true) {
    choice.noting = now && (choice.noting || mayReject());
    screen.draw();
    focusNote();
  }

  function switchLayout() {
    toggleSplit();
    screen.draw();
  }

  const keys = {
    j: () => move(1), n: () => move(1), k: () => move(-1), p: () => move(-1), a: approve, r: askForNote, s: switchLayout, l: () => landing.toggle(true),
    '/': () => document.querySelector('[name="search"]')?.select(),
  };
  const listKeys = { ArrowDown: keys.j, ArrowUp: keys.k, Home: () => choose(choice.shown[0]), End: () => choose(choice.shown.at(-1)) };

  function keydown(event) {
    const { target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing || (event.repeat && event.key === 'a')) return;
    let act = (target.matches('.results') && listKeys[event.key]) || (!target.matches('input, textarea, select') && keys[event.key]);
    if (target.name === 'search' && ['Enter', 'Escape', 'ArrowDown'].includes(event.key)) act = () => document.querySelector('.results').focus({ preventScroll: true });
    if (!act) return;
    event.preventDefault();
    act();
  }

  async function retry(selection) {
    if (!await results.sent()) {
      screen.complain('One of your decisions was refused, so nothing was queued again. Look at it, and ask again.');
      return;
    }
    if (!await screen.send(`${path}/retry`, selection)) return;
    results.expire();
    landing.toggle(false);
    screen.refresh();
  }

  function actions(item) {
    const state = choice.outdated ? pill('stopped', 'out of date') : pill(item.state, stateName(item.state));
    return h('header.actions', null,
      h('div.row.grow', null, h('h2', null, title(item.title)), state),
      h('div.row', null,
        button('', ['Approve', key('a')], oneClick(approve), { off: !mayApprove(), 'data-key': 'approve' }),
        button('.danger', ['Reject…', key('r')], () => askForNote(), { off: !mayReject(), 'data-key': 'reject' }),
        button('', ['Previous', key('k')], keys.k, { off: !choice.neighbour(-1), 'data-key': 'previous' }),
        button('', ['Next', key('j')], keys.j, { off: !choice.neighbour(1), 'data-key': 'next' })));
  }

  const outdated = () => notice('stopped', choice.latest
    ? ['This task has newer work than you see here. ', button('.link', 'Show it', () => choose(choice.latest))]
    : 'This has left the list since you opened it: it was answered or retried.');

  function absent() {
    if (!choice.task) return empty('Nothing to show.');
    const task = taskLink(id, choice.task, `Task #${choice.task}`);
    return results.run.more_approvals
      ? empty(task, ` is not in the list, which holds only the first ${number(results.run.approvals.length)} tasks that wait.`)
      : empty(task, ' has no result of its own, and does not wait for you.');
  }

  function reader(item) {
    if (!item) return h('div.card', null, absent());
    const detail = details.of(item), next = choice.neighbour(1);
    if (detail.diff && next) details.of(next);
    return h('article.stack', { 'aria-label': 'Result' }, actions(item),
      choice.noting && noteForm(item.task, reject, () => askForNote(false)),
      h('div.row.soft', null, taskLink(id, item.task, `${item.step} #${item.task}`),
        item.files.length > 0 && [counted(item.files.length, 'file'), diffstat(item.added, item.removed)], item.flags.map(flag),
        detail.patch && button('.quiet.push.roomy', [isSplit() ? 'Unified' : 'Side by side', key('s')], switchLayout)),
      choice.outdated ? outdated() : remarks(item, button('.link', 'Retry it', () => retry({ task: item.task }), { off: screen.busy })),
      detailBody(results.run, item, detail, results.items, choose));
  }

  function render() {
    const { run, items } = results, { item: chosen } = choice, counts = {};
    for (const item of items) counts[item.state] = (counts[item.state] ?? 0) + 1;
    if (run.more_approvals) counts.asking += run.more_approvals;
    const unlanded = countOf(counts, unlandedStates), landable = countOf(counts, ['ready', 'approved']);
    const redoButton = () => unlanded > 0 && button('', `Redo ${number(unlanded)} left out`, () => retry({ unlanded: true }), {
      off: screen.busy, 'data-key': 'redo', title: 'Runs the rejected, conflicting and check-breaking results again on top of what has landed. Each agent is told why.',
    });
    const chip = (state) => button('.chip', status(state, stateCount(state, counts[state] ?? 0)), () => setFilter({ state: filter.state === state ? '' : state }),
      { 'aria-pressed': String(filter.state === state), 'data-key': state });
    return [
      h('div.heading', null,
        h('div', null,
          h('p.crumbs', null, h('a', { href: '#/' }, 'Runs'), ' / ', h('a', { href: `#${path}` }, runName(run), ' ', h('code', null, run.id))),
          h('div.row', null, h('h1', null, 'Review'), states.filter((state) => counts[state] || filter.state === state).map(chip))),
        h('div.row', null, redoButton(), items.some((item) => item.state !== 'asking') && button(landable ? '.primary' : '', ['Land…', key('l')], () => landing.toggle(), { 'data-key': 'land' }))),
      items.length > 0 && meter(counts, states),
      run.status === 'running' && !run.approvals && notice('running', 'The run is live, so more results may come.'),
      run.status === 'stopped' && notice('stopped', 'The run is stopped, with tasks still to do', run.approvals && '. Your answers at its gates take effect when it goes on', '. ',
        h('a', { href: `#${path}` }, 'Resume it from its page.')),
      screen.outcome(),
      landing.render(counts, chosen?.state !== 'asking' && chosen, choose, redoButton),
      items.length === 0 && !choice.task
        ? h('div.card', null, empty('There is nothing to review. Results come from steps with ', h('code', null, 'worktree: true'), ' that change files.'))
        : h('div.review', null, resultList(screen, choice, items.length, { setFilter, choose }), reader(chosen)),
    ];
  }
  return { title: () => `Review ${runName(results.run)}`, wide: true, load, render, keydown, wake: () => results.doubt() };
}
