// What a run is doing, and has lately done.
import { h } from '../dom.js';
import { between, clock, counted, firstLine, number, words } from '../format.js';
import { card, status, taskLink } from '../widgets.js';

const mostRunning = 10;

export function activityCard(run) {
  const line = (a, tone, label, text) => h('li.row', { 'data-key': a.task },
    status(tone, label), taskLink(run.id, a.task, `${a.title ?? a.step} #${a.task}`), h('span.soft', null, text));
  const { running = [], delayed = [], agents = [], waiting_for_agent: wanted } = run;
  const lines = [
    wanted ? [
      h('li.row', null, status('stopped', 'no agent'), `${counted(wanted.tasks, 'task')} on offer in pool ${wanted.pool}`),
      h('li.soft', null, wanted.advice),
    ] : [],
    agents.filter((agent) => agent.paused_until && !agent.down).map((agent) => h('li.row', null, status('stopped', 'paused'), agent.name,
      h('span.soft', null, `until ${clock(agent.paused_until)}: ${firstLine(agent.paused_for ?? '')}`))),
    running.slice(0, mostRunning).map((a) => line(a, 'running', 'running',
      [words(a.phase ?? ''), ` for ${between(a.since)}`, a.attempt > 1 && `, attempt ${a.attempt}`, a.holder && `, with ${a.holder}`])),
    running.length > mostRunning ? h('li.soft', null, `and ${number(running.length - mostRunning)} more`) : [],
    delayed.slice(0, 5).map((a) => line(a, 'pending', 'delayed', `until ${clock(a.until)}`)),
  ].flat();
  return lines.length > 0 && card('Now', null, h('ul.items.dense', null, lines));
}

export function eventsCard(run, events) {
  const line = (event) => h('li', { 'data-key': event.seq },
    h('time', { datetime: event.time }, clock(event.time)),
    h('span.type', null, words(event.type)),
    h('span.soft.cut', { title: event.reason }, [event.task && taskLink(run.id, event.task, `${event.step} #${event.task}`),
      event.queued && counted(event.queued.count, 'task'), event.status && words(event.status), event.agent, event.reason && firstLine(event.reason)]
      .filter(Boolean).map((part, i) => [i > 0 && ' · ', part])));
  return card('Latest events', null, h('ol.items.dense.events', null, events.toReversed().map(line)));
}

export function workersCard(run) {
  return run.workers && card('Workers', null, h('ul.items.dense', null, run.workers.map((worker) =>
    h('li.row', null, worker.name, h('span.soft', null, worker.labels?.join(', ')), h('span.push', null, `${worker.busy} of ${worker.slots} busy`)))));
}
