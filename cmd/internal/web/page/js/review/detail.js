// One result: its diff, beside the agent's explanation and what the gates said.
import { isSplit } from '../diff/view.js';
import { exact, h } from '../dom.js';
import { counted } from '../format.js';
import { button, empty, notice, prose, status } from '../widgets.js';

const mostMissing = 50;

function gate(result, { task, name, passed, output }) {
  return h('li.stack', null,
    h('div.row', null, h('span.grow', null, name, task !== result.task && h('span.soft', null, ` in #${task}`)), passed ? status('succeeded', 'passed') : status('failed')),
    output?.trim() && h('pre', { tabindex: 0 }, output.trim()));
}

function sharing(item, items, choose) {
  const most = 8, paths = new Set(item.files.map((file) => file.path));
  const others = item.flags.includes('shared_files') ? items.filter((other) => other.task !== item.task && other.files.some((file) => paths.has(file.path))) : [];
  return others.length > 0 && h('section.card.padded.stack', null, h('h3', null, 'Change the same files'),
    h('ul', null, others.slice(0, most).map((other) => h('li', null, button('.link.cut', other.title, () => choose(other), { title: other.title }))),
      others.length > most && h('li.soft', null, `and ${counted(others.length - most, 'other')}`)));
}

export function remarks(item, retryButton) {
  return [
    item.state === 'asking' && notice('asking', h('strong', null, `Gate ${item.gate}`), item.instructions && [': ', item.instructions]),
    item.note && notice(item.state, h('strong', null, 'Your note: '), item.note),
    item.reason && item.reason !== item.note && notice(item.state, h('strong', null, 'Left out: '), item.reason.trim(), item.state === 'failed' && [' ', retryButton]),
    item.flags.includes('secret') && !['landed', 'asking'].includes(item.state) && notice('failed', 'This diff adds the value of a secret, so Land leaves it out unless you choose it by itself.'),
    (item.landed_on || item.pull_request) && notice('landed', item.pull_request ? ['In the pull request ', pullRequestLink(item.pull_request)] : ['Landed on ', h('code', null, item.landed_on)]),
  ];
}

export const pullRequestLink = (url) => (/^https?:\/\//.test(url) ? h('a', { href: url, target: '_blank', rel: 'noreferrer' }, url) : url);

function cutShort(run, item, diff) {
  const missing = item.files.filter((file) => !diff.paths.has(file.path));
  return notice('stopped', 'Only the first MiB of this diff is shown, so it changes more than you see here.',
    item.state !== 'asking' && [' To see all of it: ', h('code', null, `barnum diff ${run.id} --task ${item.task}`)],
    missing.length > 0 && [`\nNot shown at all, ${counted(missing.length, 'file')}: `, missing.slice(0, mostMissing).map((file, i) => [i > 0 && ', ', h('code', null, exact(file.path))]),
      missing.length > mostMissing && ', …']);
}

export function detailBody(run, item, detail, items, choose) {
  if (detail.error) return notice('failed', detail.error, ' ', button('.link', 'Try again', detail.retry));
  if (!detail.diff) return empty('Loading…');
  const diff = detail.patch && h('div.stack', null, detail.clipped && !detail.warnings && cutShort(run, item, detail.diff), detail.diff.draw());
  const notices = [
    detail.partial && notice('stopped', 'This gate judges the tasks under it too. Their work is not shown here; see them on ', h('a', { href: `#/runs/${run.id}` }, "the run's page"), '.'),
    detail.unchanged && notice('stopped', 'No file is changed at this gate.'),
    // A gate's warnings come with its diff, whereas the list's files may come later.
    detail.warnings && detail.warnings.map((warning) => notice('failed', h('strong', null, 'Warning: '), warning)),
  ];
  const others = sharing(item, items, choose);
  if (diff && !detail.explanation && !detail.gates?.length && !others) return [notices, h('div.reading', { 'data-key': item.task }, diff)];
  return [notices, h('div.reading', { 'data-key': item.task, 'data-diff': Boolean(detail.patch) && (isSplit() ? 'split' : 'unified') },
    h('aside.stack', null,
      h('section.card.padded.stack', { 'aria-label': 'Explanation' }, h('h3', null, item.state === 'asking' ? 'Answer' : 'Explanation'),
        detail.explanation ? prose(detail.explanation) : h('p.soft', null, 'None was given.')),
      detail.gates?.length > 0 && h('section.card.padded.stack', { 'aria-label': 'Gates' }, h('h3', null, 'Gates'), h('ul.stack', null, detail.gates.map((each) => gate(item, each)))),
      others),
    diff)];
}
