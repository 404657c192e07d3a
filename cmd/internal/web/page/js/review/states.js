// The states and flags of results, in words.
import { h } from '../dom.js';
import { number, words } from '../format.js';

// A task that waits at a Human gate is listed with the results, as "asking".
export const states = ['asking', 'ready', 'approved', 'rejected', 'conflict', 'check_failed', 'failed', 'landed'];
export const unlandedStates = ['rejected', 'conflict', 'check_failed'];

export const stateName = (state) => (state === 'asking' ? 'waiting for you' : words(state));
export const countOf = (counts, names) => names.reduce((sum, name) => sum + (counts?.[name] ?? 0), 0);
export const stateCount = (state, n) => `${number(n)} ${state === 'conflict' ? 'in conflict' : stateName(state)}`;

const flags = {
  secret: ['secret', 'The diff adds the value of a secret. It lands only if you choose it by itself.'],
  large: ['large', 'The diff is far larger than is usual for its step.'],
  deleted_files: ['deletes files', 'It deletes files.'],
  new_files: ['adds files', 'It adds files.'],
  shared_files: ['shares files', 'Another result changes one of the same files.'],
  escalated: ['escalated', 'A stronger agent had to take over.'],
  retried: ['retried', 'It took more than one attempt.'],
};

export const flagName = (name) => flags[name]?.[0] ?? words(name);
export const flag = (name) => h('span.flag', { 'data-status': name === 'secret' ? 'failed' : 'stopped', title: flags[name]?.[1] }, flagName(name));
