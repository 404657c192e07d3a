// The Review view: go through a run's results, approve or reject each, and land them.
import { queryOf } from '../api.js';
import { diffstat, isSplit, toggleSplit } from '../diff/view.js';
import { h } from '../dom.js';
import { counted, number, runName } from '../format.js';
import { button, empty, meter, notice, pill, status, taskLink } from '../widgets.js';
import { detailBody, detailsOf, remarks } from './detail.js';
import { landPanel } from './land.js';
import { matching, resultList, reveal, title } from './list.js';
import { focusNote, noteForm } from './note.js';
import { Results } from './results.js';
import { countOf, flag, stateCount, stateName, states, unlandedStates } from './states.js';

const key = (name) => h('kbd', { 'aria-hidden': 'true' }, name);
const mayApprove = (item) => item && !['approved', 'landed', 'failed'].includes(item.state);
const mayReject = (item) => item && item.state !== 'landed';

export function reviewView(screen, id, query) {
  const path = `/runs/${id}`;
  const results = new Results(path), detailOf = detailsOf(screen, path, results), landing = landPanel(screen, path, results);
  const filter = { search: query.get('search') ?? '', state: query.get('state') ?? '', order: query.get('order') ?? '' };
  let task = Number(query.get('task')), noting = null, listed = {}, revealed = false, addressTimer;

  function shown() {
    if (listed.items !== results.items) listed = { items: results.items, shown: matching(results.items, filter) };
    return listed.shown;
  }

  // The result on show is never swapped under the reader, even if it no longer matches the filter.
  const chosen = () => results.items.find((item) => item.task === task);

  async function load() {
    const busy = await landing.load();
    const live = await results.load();
    if (!chosen()) task = shown()[0]?.task;
    if (!revealed) requestAnimationFrame(() => reveal(shown().indexOf(chosen())));
    revealed = true;
    return busy || live;
  }

  function choose(item) {
    [task, noting] = [item?.task, null];
    screen.draw();
    const top = document.querySelector('.review')?.getBoundingClientRect().top;
    if (top < 0) scrollBy(0, top);
    reveal(shown().indexOf(item));
    // Browsers limit how often the address may change, and a held key would exceed that.
    clearTimeout(addressTimer);
    addressTimer = setTimeout(() => location.hash.startsWith(`#${path}/review`) && history.replaceState(null, '', `#${path}/review${queryOf({ ...filter, task })}`), 150);
  }

  function setFilter(change) {
    Object.assign(filter, change);
    listed = {};
    choose(shown()[0]);
  }

  const neighbour = (step) => shown()[Math.max(0, shown().indexOf(chosen()) + step)];
  const move = (step) => neighbour(step) && choose(neighbour(step));

  function decide(order, note) {
    const item = chosen(), next = neighbour(1);
    results.decide(item, order, note).then(() => screen.refresh(), (error) => screen.complain(`${item.title}: ${error.message}`));
    choose(next ?? chosen() ?? shown()[0]);
    document.querySelector('main').focus({ preventScroll: true });
  }

  // Approving waits for the diff, so that a quick second key press cannot approve what was never shown.
  const approve = () => mayApprove(chosen()) && detailOf(chosen()).drawDiff && !detailOf(chosen()).error && decide('approve');

  function askForNote(now = true) {
    noting = now && mayReject(chosen()) ? task : null;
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
  const listKeys = { ArrowDown: keys.j, ArrowUp: keys.k, Home: () => choose(shown()[0]), End: () => choose(shown().at(-1)) };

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
    await results.sent();
    if (!await screen.send(`${path}/retry`, selection)) return;
    results.expire();
    landing.toggle(false);
    screen.refresh();
  }

  function actions(item) {
    const at = shown().indexOf(item);
    return h('header.actions', null,
      h('div.row.grow', null, h('h2', null, title(item.title)), pill(item.state, stateName(item.state))),
      h('div.row', null,
        button('', ['Approve', key('a')], approve, { off: !mayApprove(item), 'data-key': 'approve' }),
        button('.danger', ['Reject…', key('r')], () => askForNote(), { off: !mayReject(item), 'data-key': 'reject' }),
        button('', ['Previous', key('k')], keys.k, { off: at <= 0, 'data-key': 'previous' }),
        button('', ['Next', key('j')], keys.j, { off: !neighbour(1), 'data-key': 'next' })));
  }

  function reader(item) {
    if (!item) return h('div.card', null, empty('Nothing to show.'));
    const detail = detailOf(item);
    if (detail.drawDiff && neighbour(1)) detailOf(neighbour(1));
    return h('article.stack', { 'aria-label': 'Result' }, actions(item),
      noting === item.task && noteForm(item.task, (note) => decide('reject', note), () => askForNote(false)),
      h('div.row.soft', null, taskLink(id, item.task, `${item.step} #${item.task}`),
        item.files.length > 0 && [counted(item.files.length, 'file'), diffstat(item.added, item.removed)], item.flags.map(flag),
        detail.patch && button('.quiet.push.roomy', [isSplit() ? 'Unified' : 'Side by side', key('s')], switchLayout)),
      remarks(item, button('.link', 'Retry it', () => retry({ task: item.task }), { off: screen.busy })),
      detailBody(results.run, item, detail, results.items, choose));
  }

  function render() {
    const { run, items } = results, counts = {};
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
      landing.render(counts, chosen(), (wanted) => choose(items.find((item) => item.task === wanted)), redoButton),
      items.length === 0
        ? h('div.card', null, empty('There is nothing to review. Results come from steps with ', h('code', null, 'worktree: true'), ' that change files.'))
        : h('div.review', null, resultList(screen, { shown: shown(), total: items.length, chosen: chosen(), filter, setFilter, choose }), reader(chosen())),
    ];
  }
  return { title: () => `Review ${runName(results.run)}`, wide: true, load, render, keydown };
}
