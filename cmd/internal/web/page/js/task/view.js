// One task: its value and result, and each attempt, phase by phase.
import { get } from '../api.js';
import { attemptsOf } from '../attempts.js';
import { diffOf } from '../diff/view.js';
import { h } from '../dom.js';
import { between, clock, cost, counted, moment, ownTitle, words } from '../format.js';
import { indent, unquote } from '../json.js';
import { loopFacts } from '../run/loops.js';
import { timeline } from '../timeline.js';
import { button, card, confirmation, empty, errorText, facts, pill, taskLink } from '../widgets.js';
import { attemptCard, liveCard } from './cards.js';
import { pane } from './phase.js';

const phasesAtOnce = 500;
const shortText = 20_000;
const longText = 2_000_000;

export function taskView(screen, run, id) {
  const path = `/runs/${run}/tasks/${id}`;
  const phases = [];
  const opened = new Map();
  const again = confirmation(screen);
  let page, more, hasOpened, wanted = phasesAtOnce;

  const attempts = () => attemptsOf(phases).map((attempt, i, all) => {
    const latest = i === all.length - 1 || (i === all.length - 2 && all.at(-1).closing);
    // Attempts that arrive later stay folded, so that nothing moves under the reader.
    if (latest && !hasOpened) opened.set(attempt.key, true);
    return { ...attempt, open: Boolean(opened.get(attempt.key)) };
  });

  async function load() {
    do {
      const full = phases.length >= wanted;
      page = await get(`${path}/logs`, { after: phases.at(-1)?.seq, limit: full && 1, max_text: shortText });
      if (!full) phases.push(...page.phases);
      more = full ? page.phases.length > 0 : Boolean(page.next);
    } while (more && phases.length < wanted);
    const posts = attempts().filter((attempt) => attempt.open).flatMap((attempt) => attempt.phases).filter((phase) => phase.phase === 'post');
    hasOpened = phases.length > 0;
    await Promise.all(posts.map(async (phase) => { phase.change ??= await get(`${path}/logs/${phase.seq}/next`); }));
    return !page.settled;
  }

  const actions = {
    toggle(attempt) {
      opened.set(attempt.key, !attempt.open);
      screen.draw();
      screen.refresh();
    },
    async unclip(phase) {
      try {
        const longer = await get(`${path}/logs`, { after: phase.seq - 1, limit: 1, max_text: longText });
        Object.assign(phase, { clipped: false, longest: true, parsed: null }, longer.phases[0]);
        screen.draw();
      } catch (error) {
        screen.complain(error.message);
      }
    },
    diff: (phase) => (phase.parsed ??= diffOf(screen, phase.diff)).draw(),
    command: `barnum logs ${run} --task ${id}`,
  };

  function loadLater() {
    wanted = phases.length + phasesAtOnce;
    screen.refresh();
  }

  const retry = () => screen.send(`/runs/${run}/retry`, { task: page.task.id });

  function retryButton(task) {
    if (task.status === 'waiting' && task.phase === 'gate') return h('a.button.primary', { href: `#/runs/${run}/review?task=${id}` }, 'Approve or reject');
    if (['failed', 'skipped'].includes(task.status)) return button('.primary', 'Retry', retry, { off: screen.busy });
    return task.ended && task.status !== 'superseded' && again.button('', 'Run again…');
  }

  function render() {
    const { task } = page;
    const time = timeline(phases);
    return [
      heading(run, task, retryButton(task)),
      screen.outcome(),
      again.question('Run this task again? Its work is redone, and the tasks below it are superseded.', 'Run it again', retry),
      h('section.card.padded.stack', { 'aria-label': 'Overview' }, overview(run, task, page.settled), phases.length > 1 && h('div', null, time.track(phases), time.axis())),
      task.loop && card('Loop', null, h('div.padded.stack', null, loopFacts(task, !page.settled))),
      page.live && liveCard(page.live),
      attempts().map((attempt) => attemptCard(attempt, actions)),
      more && h('div.row', null, button('', 'Show later attempts', loadLater), h('span.soft', null, `${counted(phases.length, 'phase')} so far`)),
      !phases.length && !page.live && h('div.card', null, empty('No phase of this task has run.')),
    ];
  }
  return { title: () => `${page.task.title || page.task.step} #${id}`, load, render };
}

function heading(run, task, action) {
  return h('div.heading', null,
    h('div', null,
      h('p.crumbs', null, h('a', { href: '#/' }, 'Runs'), ' / ', h('a', { href: `#/runs/${run}` }, h('code', null, run))),
      h('div.row', null, h('h1', null, ownTitle(task) || task.step, ' ', h('span.soft', null, `#${task.id}`)), pill(task.status))),
    action);
}

function overview(run, task, settled) {
  return [
    facts({
      Step: ownTitle(task) && task.step,
      Attempts: !task.loop && task.attempts,
      Started: task.started && moment(task.started),
      Time: task.started && (task.ended || !settled) && between(task.started, task.ended),
      'Waits until': task.until && clock(task.until),
      Cost: task.usage && cost(task.usage),
      Class: task.class && words(task.class),
      Parent: task.parent && taskLink(run, task.parent),
      'Cached from': task.cached && h('a', { href: `#/runs/${task.cached}` }, h('code', null, task.cached)),
      Children: task.children,
      Branch: task.branch && h('a', { href: `#/runs/${run}/review?task=${task.id}`, title: 'Review this result' }, h('code', null, task.branch)),
    }),
    errorText(task.status === 'recovered' ? 'recovered' : 'failed', task.error),
    h('div.panes', null,
      pane('Value', indent(task.clipped ? unquote(task.value) : task.value)),
      task.result !== 'null' && pane('Result', indent(unquote(task.result)))),
  ];
}
