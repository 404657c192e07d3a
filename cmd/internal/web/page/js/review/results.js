// A run's results, and the tasks that wait for a person. The whole list is held here, so that searching asks the server nothing.
import { get, post } from '../api.js';
import { flagName } from './states.js';

const leastPause = 2000;
const longestPause = 20_000;
const sum = (files, field) => files.reduce((total, file) => total + file[field], 0);

// versionsOf tells the server what was shown, so that it takes nothing else for it.
export const versionsOf = (items) => Object.fromEntries(items.map((item) => [item.task, item.version]));
export const decisionOn = (item, note) => ({ tasks: [item.task], seen: versionsOf([item]), note: note || undefined });

function itemOf(result) {
  const files = result.files ?? [], flags = result.flags ?? [];
  return {
    ...result, files, flags, added: sum(files, 'added'), removed: sum(files, 'removed'),
    text: [`#${result.task}`, result.title, result.step, ...flags.map(flagName), ...files.flatMap((file) => [file.path, file.from])].join('\n').toLowerCase(),
  };
}

export class Results {
  run;
  items = [];
  // fetches counts the lists that have come from the server.
  fetches = 0;
  #path; #fetched = []; #waiting = new Map(); #stamp; #notBefore = 0; #doubts = 0; #hurried = false; #refused = false;
  // decided holds the decisions that the last list from the server may not show yet.
  #decided = new Map();
  #sending = Promise.resolve();

  constructor(path) {
    this.#path = path;
  }

  // load resolves to whether it should be called again soon.
  async load() {
    const began = performance.now(), doubts = this.#doubts, due = this.#hurried || began >= this.#notBefore;
    this.#hurried = false;
    const sent = [...this.#decided].filter(([, decision]) => decision.sent);
    // Counts alone would miss a result that was redone between two looks.
    const [run, { events }] = await Promise.all([get(this.#path), get(`${this.#path}/events`, { tail: 1 })]);
    const stamp = JSON.stringify([run.results, events[0]?.seq, doubts]);
    const stale = stamp !== this.#stamp || sent.length > 0;
    if (stale && due) {
      const { results, waiting = [] } = await get(`${this.#path}/results`);
      [this.#fetched, this.#waiting] = [results.map(itemOf), new Map(waiting.map((work) => [work.task, work]))];
      this.fetches++;
      for (const [task, decision] of sent) if (this.#decided.get(task) === decision) this.#decided.delete(task);
      // A long list that keeps changing must not keep the server busy.
      [this.#stamp, this.#notBefore] = [stamp, began + Math.min(Math.max(leastPause, 10 * (performance.now() - began)), longestPause)];
    }
    this.run = run;
    this.#merge();
    return run.status === 'running' || stale;
  }

  // doubt has the list fetched again soon, for changes that the run cannot tell of, such as the user's own with git.
  doubt() {
    this.#doubts++;
  }

  // expire has the next load fetch the list.
  expire() {
    this.doubt();
    this.#hurried = true;
  }

  find(task) {
    return this.items.find((item) => item.task === task);
  }

  #merge() {
    const asking = (this.run.approvals ?? []).map((approval) => {
      const work = this.#waiting.get(approval.task);
      return itemOf({ ...approval, state: 'asking', flags: approval.secret && ['secret'], ...(work?.version === approval.version && work) });
    });
    const tasks = new Set(asking.map((item) => item.task));
    this.items = [...asking, ...this.#fetched.filter((item) => !tasks.has(item.task))].flatMap((item) => {
      const decision = this.#decided.get(item.task);
      if (decision?.version !== item.version) return item;
      return item.state === 'asking' ? [] : { ...item, state: decision.state, note: decision.note, reason: undefined };
    });
  }

  // decide shows a decision at once and sends it in its turn, so that quick keys lose none. It is taken back if it is refused.
  decide(item, order, note) {
    const decision = { state: order === 'approve' ? 'approved' : 'rejected', note, version: item.version };
    this.#decided.set(item.task, decision);
    this.#merge();
    const sending = this.#sending.then(() => post(`${this.#path}/${order}`, decisionOn(item, note))).then(() => {
      decision.sent = true;
    }, (error) => {
      if (this.#decided.get(item.task) === decision) this.#decided.delete(item.task);
      this.#refused = true;
      this.#merge();
      this.expire();
      throw error;
    });
    this.#sending = sending.catch(() => {});
    return sending;
  }

  // sent resolves once every decision so far has been answered, to false if one was refused since the last call.
  async sent() {
    await this.#sending;
    const refused = this.#refused;
    this.#refused = false;
    return !refused;
  }
}
