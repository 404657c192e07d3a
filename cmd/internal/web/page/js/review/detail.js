// One result: its diff, beside the agent's explanation and what the gates said.
import { get } from '../api.js';
import { attemptsOf } from '../attempts.js';
import { diffOf, isSplit } from '../diff/view.js';
import { h } from '../dom.js';
import { counted } from '../format.js';
import { indent } from '../json.js';
import { button, empty, notice, prose, status } from '../widgets.js';

const detailsKept = 30;
const settleTime = 50;
const longestText = 1_000_000;

// A task at a Human gate has no result yet, so its latest attempt is read from its log.
async function latestAttempt(path, task) {
  const phases = [];
  let page;
  do {
    page = await get(`${path}/tasks/${task}/logs`, { after: page?.next, max_text: longestText });
    phases.push(...page.phases);
  } while (page.next);
  const attempts = attemptsOf(phases);
  const own = attempts.slice(Math.max(0, attempts.findLastIndex((attempt) => !attempt.closing))).flatMap((attempt) => attempt.phases);
  const changed = own.findLast((phase) => phase.diff);
  return {
    partial: page.task.phase === 'group_gate' && changed?.phase !== 'group_gate' && page.task.children > 0,
    patch: changed?.diff ?? '', clipped: changed?.clipped, explanation: indent(own.find((phase) => phase.phase === 'action')?.output ?? ''),
    gates: own.filter((phase) => phase.gate && phase.status !== 'waiting').map((gate) => ({ task, name: gate.gate, passed: gate.status === 'succeeded', output: gate.error || gate.output + gate.stderr })),
  };
}

// detailsOf returns a function that gives an item's detail as far as it has come. A result that is
// redone can look the same in the list, so each new version of the list has the detail fetched again.
export function detailsOf(screen, path, results) {
  const kept = new Map();

  async function fetchInto(detail, item) {
    const version = detail.version = results.version;
    // A held key passes results faster than they can be fetched. Only the last two asked for are wanted: the one on show, and the next.
    await new Promise((resolve) => setTimeout(resolve, settleTime));
    if (![...kept.values()].slice(-2).includes(detail)) {
      detail.version = null;
      return;
    }
    let reply;
    try {
      reply = await (item.state === 'asking' ? latestAttempt(path, item.task) : get(`${path}/results/${item.task}`));
    } catch (error) {
      reply = { error: error.message };
    }
    if (detail.version !== version) return;
    if (!reply.error && reply.patch !== detail.patch) detail.drawDiff = diffOf(screen, reply.patch);
    Object.assign(detail, { error: null, clipped: false }, reply);
    screen.draw();
  }

  return (item) => {
    const key = JSON.stringify([item.task, item.since, item.files]);
    const detail = kept.get(key) ?? { retry: () => fetchInto(detail, item) };
    if (detail.version !== results.version) fetchInto(detail, item);
    kept.delete(key);
    kept.set(key, detail);
    if (kept.size > detailsKept) kept.delete(kept.keys().next().value);
    return detail;
  };
}

function gate(result, { task, name, passed, output }) {
  return h('li.stack', null,
    h('div.row', null, h('span.grow', null, name, task !== result.task && h('span.soft', null, ` in #${task}`)), passed ? status('succeeded', 'passed') : status('failed')),
    output?.trim() && h('pre', { tabindex: 0 }, output.trim()));
}

function sharing(item, items, choose) {
  const most = 8, paths = new Set(item.files.map((file) => file.path));
  const others = item.flags.includes('shared_files') ? items.filter((other) => other !== item && other.files.some((file) => paths.has(file.path))) : [];
  return others.length > 0 && h('section.card.padded.stack', null, h('h3', null, 'Change the same files'),
    h('ul', null, others.slice(0, most).map((other) => h('li', null, button('.link.cut', other.title, () => choose(other), { title: other.title }))),
      others.length > most && h('li.soft', null, `and ${counted(others.length - most, 'other')}`)));
}

export function remarks(item, retryButton) {
  return [
    item.state === 'asking' && notice('asking', h('strong', null, `Gate ${item.gate}`), item.instructions && [': ', item.instructions]),
    item.note && notice(item.state, h('strong', null, 'Your note: '), item.note),
    item.reason && item.reason !== item.note && notice(item.state, h('strong', null, 'Left out: '), item.reason.trim(), item.state === 'failed' && [' ', retryButton]),
    item.flags.includes('secret') && item.state !== 'landed' && notice('failed', 'This diff adds the value of a secret, so Land leaves it out unless you choose it by itself.'),
    (item.landed_on || item.pull_request) && notice('landed', item.pull_request ? ['In the pull request ', pullRequestLink(item.pull_request)] : ['Landed on ', h('code', null, item.landed_on)]),
  ];
}

export const pullRequestLink = (url) => (/^https?:\/\//.test(url) ? h('a', { href: url, target: '_blank', rel: 'noreferrer' }, url) : url);

export function detailBody(run, item, detail, items, choose) {
  if (detail.error) return notice('failed', detail.error, ' ', button('.link', 'Try again', detail.retry));
  if (!detail.drawDiff) return empty('Loading…');
  const command = item.state === 'asking' ? 'logs' : 'diff';
  const diff = detail.patch && h('div.stack', null, detail.drawDiff(),
    detail.clipped && notice('stopped', 'This diff is too long to show whole. To see all of it: ', h('code', null, `barnum ${command} ${run.id} --task ${item.task}`)));
  const partial = detail.partial && notice('stopped', 'This gate judges the tasks under it too. Their work is not shown here; see them on ', h('a', { href: `#/runs/${run.id}` }, "the run's page"), '.');
  const others = sharing(item, items, choose);
  if (detail.patch && !detail.explanation && !detail.gates?.length && !others) return [partial, h('div.reading', { 'data-key': item.task }, diff)];
  return [partial, h('div.reading', { 'data-key': item.task, 'data-diff': Boolean(detail.patch) && (isSplit() ? 'split' : 'unified') },
    h('aside.stack', null,
      h('section.card.padded.stack', { 'aria-label': 'Explanation' }, h('h3', null, item.state === 'asking' ? 'Answer' : 'Explanation'),
        detail.explanation ? prose(detail.explanation) : h('p.soft', null, 'None was given.')),
      detail.gates?.length > 0 && h('section.card.padded.stack', { 'aria-label': 'Gates' }, h('h3', null, 'Gates'), h('ul.stack', null, detail.gates.map((each) => gate(item, each)))),
      others),
    diff)];
}
