// One run: how it stands, what went wrong, and its tasks.
import { get, queryOf } from '../api.js';
import { h } from '../dom.js';
import { cost, ended, moment, number, runName, runTime, statuses, total, words } from '../format.js';
import { button, facts, meter, notice, pill, status } from '../widgets.js';
import { activityCard, eventsCard, workersCard } from './activity.js';
import { downAgents, runControls } from './controls.js';
import { costCard } from './cost.js';
import { failuresCard } from './failures.js';
import { forecastCard } from './forecast.js';
import { graphCard } from './graph.js';
import { loopsCard } from './loops.js';
import { approvalsCard, resultsCard } from './review.js';
import { tasksCard } from './tasks.js';
import { treeOf } from './tree.js';

export function runView(screen, id, query) {
  const path = `/runs/${id}`;
  const tree = treeOf(id);
  const controls = runControls(screen, path);
  const failures = failuresCard(screen, controls, (cause) => filter({ cause }));
  const approvals = approvalsCard(screen, path);
  let run, graph, events, lastSeen, graphSeen;
  tree.setFilter({ status: query.get('status'), step: query.get('step'), cause: query.get('cause') });

  async function load() {
    const fresh = await get(path);
    const seen = JSON.stringify(fresh);
    const changed = seen !== lastSeen || fresh.status === 'running';
    // Only a new process can bring a new config.
    const holder = `${fresh.pid} ${fresh.ended}`;
    [graph, { events }] = await Promise.all([
      holder === graphSeen ? graph : get(`${path}/graph`).catch(() => null),
      changed ? get(`${path}/events`, { tail: 8 }) : { events },
      tree.load(changed),
    ]);
    [run, lastSeen, graphSeen] = [fresh, seen, holder];
    return run.status === 'running';
  }

  async function filter(chosen, { reveal = true } = {}) {
    tree.setFilter(chosen);
    history.replaceState(null, '', `#${path}${queryOf(tree.filter)}`);
    await screen.refresh();
    if (reveal) document.querySelector('[aria-label="Tasks"]')?.scrollIntoView({ block: 'nearest' });
  }

  const render = () => [
    heading(run, controls),
    screen.outcome(),
    approvals(run),
    downAgents(run),
    controls.advice(run),
    overview(run, filter),
    resultsCard(run),
    run.discarded && notice('stopped', `Tasks that changed nothing made these ignored files, which were thrown away: ${run.discarded.join(', ')}`),
    forecastCard(run),
    loopsCard(run),
    failures(run),
    graphCard(run, graph, tree.filter.step, (step) => filter({ step })),
    activityCard(run),
    tasksCard(screen, run, tree, (chosen) => filter(chosen, { reveal: false })),
    h('div.columns', null, costCard(run), eventsCard(run, events), workersCard(run)),
  ];
  return { title: () => `${runName(run)}: ${words(run.status)}`, load, render };
}

function heading(run, controls) {
  const winding = run.status === 'running' && (run.ending ? 'cleaning up' : run.stopping && 'stopping');
  return h('div.heading', null,
    h('div', null,
      h('p.crumbs', null, h('a', { href: '#/' }, 'Runs'), ' / ', h('code', null, run.id)),
      h('div.row', null, h('h1', null, runName(run)), pill(run.status, winding || words(run.status))),
      h('p.soft', null, `Started ${moment(run.started)}`, h('span.where', null, ' · ', run.config ?? run.workdir))),
    h('div.row', null, controls.buttons(run)));
}

function overview(run, filter) {
  return h('section.card.padded.overview', { 'aria-label': 'Overview' },
    h('div.stack', null, meter(run.counts), h('div.row', null, statuses.filter((name) => run.counts[name]).map((name) =>
      button('.link', status(name, `${number(run.counts[name])} ${name}`), () => filter({ status: name }), { 'data-key': name })))),
    facts({
      'Tasks ended': `${number(ended(run.counts))} of ${number(total(run.counts))}`,
      Cached: run.cached && number(run.cached),
      'Changed nothing': run.unchanged && number(run.unchanged),
      Retries: number(run.retries),
      Time: runTime(run),
      Cost: cost(run.usage),
    }));
}
