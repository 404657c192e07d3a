// One phase: what went in, what came out, and what it changed.
import { h } from '../dom.js';
import { cost, counted, duration, number, words } from '../format.js';
import { indent } from '../json.js';
import { button, errorText, notice, status, tag } from '../widgets.js';

export const pane = (caption, text) => h('figure', { 'data-key': caption }, h('figcaption', null, caption),
  h('pre', { tabindex: 0 }, text || h('span.soft', null, 'nothing')));

// A reviewer's prompt quotes the diff, which its attempt shows once, below the phases.
const withoutDiff = (input, diff) => (diff?.trim() ? input.replace(diff.trim(), '… the diff, shown below …') : input);

const changes = (caption, lines) => h('figure', { 'data-key': caption }, h('figcaption', null, caption), h('pre.changes', { tabindex: 0 }, lines));

function nextChange({ received, kept, removed, added }) {
  const lines = (sample, sign, kind) => [
    sample.tasks.map((task) => h('span' + kind, null, `${sign} ${task.kind} ${task.value}`)),
    sample.count > sample.tasks.length && h('span' + kind, null, `${sign} and ${number(sample.count - sample.tasks.length)} more`),
  ];
  const same = removed.count + added.count === 0;
  return changes(`How post changed next, given ${received}`, [
    lines(removed, '-', '.removed'), lines(added, '+', '.added'),
    (kept > 0 || same) && h('span.soft', null, same ? `No change: ${counted(kept, 'task')}.` : `  ${counted(kept, 'task')} kept`),
  ]);
}

// An error that the phase before has already shown is not shown again.
export function phaseSection(phase, before, actions) {
  const { usage } = phase;
  const spent = usage ? [usage.turns && counted(usage.turns, 'turn'), `cost ${cost(usage)}`] : [];
  return h('section.phase.stack', { 'data-key': phase.seq },
    h('div.row', null, h('h3', null, words(phase.phase), phase.gate && `: ${phase.gate}`), phase.phase === 'until' && phase.status === 'failed' ? status('stopped', 'did not pass') : status(phase.status),
      tag(phase.class && words(phase.class)), tag(phase.agent && `agent ${phase.agent}`), tag(phase.worker && `worker ${phase.worker}`),
      h('span.soft.push', null, [...spent, duration(phase.seconds)].filter(Boolean).join(' · '))),
    phase.error !== before?.error && errorText(phase.status, phase.error),
    phase.warnings && notice('stopped', phase.warnings.join('\n')),
    phase.change && nextChange(phase.change),
    (phase.input || phase.output) && h('div.panes', null,
      pane(phase.agent ? 'Prompt' : 'Input', indent(withoutDiff(phase.input, phase.diff))), pane(phase.agent ? 'Answer' : 'Output', indent(phase.output))),
    phase.stderr && pane('Stderr', phase.stderr),
    phase.clipped && h('p.soft', null, 'Long texts show their start and end. ',
      phase.longest ? [h('code', null, actions.command), ' prints all.'] : button('.link', 'Show more', () => actions.unclip(phase))));
}
