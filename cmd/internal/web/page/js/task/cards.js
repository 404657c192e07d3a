// A card for each attempt, and one for the phase in flight.
import { h } from '../dom.js';
import { between, clock, duration, firstLine, words } from '../format.js';
import { card, status } from '../widgets.js';
import { phaseSection } from './phase.js';

export function attemptCard(attempt, actions) {
  const { phases, open } = attempt;
  const onclick = (event) => {
    event.preventDefault();
    actions.toggle(attempt);
  };
  const gist = phases.findLast((phase) => phase.error)?.error ?? (phases[0].iteration && phases.find((phase) => phase.phase === 'action')?.output);
  // A Human gate that saw no change overrules the phases before it.
  const changed = phases.findLast((phase) => phase.diff || phase.status === 'waiting');
  return h('details.card.attempt', { 'data-key': attempt.key, open },
    h('summary', { onclick }, h('h2', null, attempt.name), status(attempt.status),
      h('span.soft.cut', null, !open && firstLine(gist || phases.map((phase) => words(phase.phase)).join(', '))),
      h('span.soft.roomy', null, `${clock(phases[0].started)} · ${duration(phases.reduce((sum, phase) => sum + phase.seconds, 0))}`)),
    open && phases.map((phase, i) => phaseSection(phase, phases[i - 1], actions)),
    open && changed?.diff && h('section.phase.stack', { 'data-key': 'changes' }, h('h3', null, 'Changes'), actions.diff(changed)));
}

export function liveCard(live) {
  return card('Now', [status('running', words(live.phase)), h('span.soft', null, `attempt ${live.attempt}, for ${between(live.started)}`)],
    h('div.padded', null, h('pre.live', { tabindex: 0, 'aria-label': 'Output so far' }, h('span', null, live.text || 'Nothing printed yet.'))));
}
