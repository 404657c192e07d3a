// Stop, cancel, resume and retry.
import { h } from '../dom.js';
import { clock, isOpen } from '../format.js';
import { button, confirmation, errorText, notice } from '../widgets.js';

const whyStopped = {
  signal: 'A signal, such as Ctrl-C, stopped this run.',
  crash: 'The process that held this run is gone.',
  requested: 'This run was stopped on request.',
  agent_unavailable: 'An agent is down, and nothing else can run.',
  sample: 'The sample is done.',
  max_budget: 'This run has reached its budget.',
  max_consecutive_failures: 'Too many tasks failed in a row.',
};

const faults = { outage: 'its service is failing', offline: 'its service cannot be reached', account: 'it needs you' };

export function downAgents({ agents = [], status }) {
  const advice = (agent) => (agent.down === 'account' ? 'Fix what it says, such as by signing in again or adding credit, and then resume the run. '
    : status === 'running' && `It is tried again at ${clock(agent.paused_until)}. `);
  return isOpen(status) && agents.filter((agent) => agent.down).map((agent) => notice('failed', h('div.stack', null,
    h('strong', null, `Agent ${agent.name} is down: ${faults[agent.down]}`), errorText('failed', agent.paused_for),
    h('p', null, advice(agent), 'Its tasks wait and spend nothing. Those that failed as it went down are queued again when it answers, once at most; a retry runs any that are left.'))));
}

export function runControls(screen, path) {
  const canceling = confirmation(screen);
  let reload = false, budget, sample;

  function order(run, name, selection) {
    const restarts = run.status !== 'running' && name !== 'cancel';
    return screen.send(`${path}/${name}`, { ...selection, ...restarts && { config: reload ? run.config : undefined, max_budget: budget, sample: run.stop_reason === 'sample' ? sample : undefined } });
  }
  const orderButton = (selector, text, run, name, selection, off) => button(selector, text, () => order(run, name, selection), { off: screen.busy || off, 'data-key': text });

  function buttons(run) {
    const live = run.status === 'running', stopped = run.status === 'stopped';
    const failures = run.counts.failed + run.counts.skipped > 0 && !run.ending;
    return [
      !live && (stopped || failures) && run.config && h('label.row.soft', { title: 'A run keeps the config that it started with, unless it is given a fixed one.' },
        h('input', { type: 'checkbox', checked: reload, onchange: (event) => { reload = event.target.checked; } }), 'Reload the config file'),
      failures && orderButton(live || stopped ? '' : '.primary', 'Retry failed', run, 'retry'),
      stopped && orderButton('.primary', 'Resume', run, 'resume'),
      live && orderButton('', 'Stop', run, 'stop', {}, Boolean(run.stopping || run.ending)),
      (live || stopped) && canceling.button('.danger', 'Cancel…', Boolean(live && run.ending)),
    ];
  }

  function advice(run) {
    const question = 'Give this run up? Work in flight is ended, cleanup hooks run, and the other tasks are skipped.';
    const asked = isOpen(run.status) && canceling.question(question, 'Cancel the run', () => order(run, 'cancel'));
    if (asked) return asked;
    return run.status === 'stopped' && notice('stopped', h('div.row', null,
      `${whyStopped[run.stop_reason] ?? ''} Finished work is kept, and Resume goes on from there.`,
      run.stop_reason === 'sample' && h('label.row.push', null, 'Only another',
        h('input', { name: 'sample', type: 'number', min: 1, placeholder: 'all the rest', value: sample, oninput: (event) => { sample = event.target.valueAsNumber || undefined; } })),
      run.stop_reason === 'max_budget' && h('label.row.push', null, 'New budget, $',
        h('input', { type: 'number', min: 0, step: 'any', value: budget, oninput: (event) => { budget = event.target.valueAsNumber || undefined; } }))));
  }

  return { buttons, advice, retryButton: (run, cause) => orderButton('', 'Retry', run, 'retry', { cause }, Boolean(run.ending)) };
}
