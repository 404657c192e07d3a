// How looping tasks stand.
import { h } from '../dom.js';
import { between, counted, number, words } from '../format.js';
import { card, facts, meter, status, taskLink } from '../widgets.js';

export function loopProgress(loop) {
  const done = loop.runs_completed;
  return {
    counts: { succeeded: done - loop.failed_runs, failed: loop.failed_runs, pending: Math.max(0, (loop.max_runs ?? 0) - done) },
    text: loop.max_runs ? `${number(done)} of ${counted(loop.max_runs, 'run')}` : counted(done, 'run'),
  };
}

// A loop in a stopped run has not ended, but does not run either.
export function loopFacts({ loop, until }, live) {
  const { counts, text } = loopProgress(loop);
  return [meter(counts), facts({
    Status: status(loop.status === 'running' && !live ? 'stopped' : loop.status),
    Done: text,
    'Failed runs': h('span.toned', { 'data-status': loop.failed_runs > 0 ? 'failed' : 'pending' }, number(loop.failed_runs)),
    'On failure': loop.on_failure === 'continue' ? `continue, until ${loop.max_consecutive_failures} fail in a row` : 'abort',
    'Ended by': loop.stop_reason === 'until' ? 'its until passing' : loop.stop_reason && words(loop.stop_reason),
    'Next run': live && until && `in ${between(null, until)}`,
  })];
}

export function loopsCard(run) {
  return run.loops && card('Loops', null, h('ul.items', null, run.loops.map((task) =>
    h('li.stack', { 'data-key': task.id }, h('h3', null, taskLink(run.id, task.id, `${task.step} #${task.id}`)), loopFacts(task, run.status === 'running')))));
}
