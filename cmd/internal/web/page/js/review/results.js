// A run's results, and the tasks that wait for a person. The whole list is held here, so that searching asks the server nothing.
import { get, post } from '../api.js';
import { flagName } from './states.js';

const leastPause = 2000;
const sum = (files, field) => files.reduce((total, file) => total + file[field], 0);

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
  // version counts the lists that have been fetched.
  version = 0;
  #path; #fetched = []; #stamp; #notBefore = 0;
  // decided holds the decisions that the last list from the server may not show yet.
  #decided = new Map();
  #sending = Promise.resolve();

  constructor(path) {
    this.#path = path;
  }

  // load resolves to whether it should be called again soon.
  async load() {
    const began = performance.now();
    const sent = [...this.#decided].filter(([, decision]) => decision.sent);
    const run = await get(this.#path);
    const stamp = JSON.stringify([run.results, run.counts, run.ended]);
    const stale = stamp !== this.#stamp || sent.length > 0;
    if (stale && began >= this.#notBefore) {
      this.#fetched = (await get(`${this.#path}/results`)).results.map(itemOf);
      this.version++;
      for (const [task, decision] of sent) if (this.#decided.get(task) === decision) this.#decided.delete(task);
      // A long list that keeps changing must not keep the server busy.
      [this.#stamp, this.#notBefore] = [stamp, began + Math.max(leastPause, 10 * (performance.now() - began))];
    }
    this.run = run;
    this.#merge();
    return run.status === 'running' || stale;
  }

  // expire makes the next load fetch the list.
  expire() {
    [this.#stamp, this.#notBefore] = [null, 0];
  }

  #merge() {
    const asking = (this.run.approvals ?? []).map((approval) => itemOf({ ...approval, state: 'asking' }));
    const tasks = new Set(asking.map((item) => item.task));
    this.items = [...asking, ...this.#fetched.filter((item) => !tasks.has(item.task))].flatMap((item) => {
      const decision = this.#decided.get(item.task);
      if (!decision || decision.since !== item.since) return item;
      return item.state === 'asking' ? [] : { ...item, state: decision.state, note: decision.note, reason: undefined };
    });
  }

  // decide shows a decision at once and sends it in its turn, so that quick keys lose none. It is taken back if it is refused.
  decide(item, order, note) {
    const decision = { state: order === 'approve' ? 'approved' : 'rejected', note, since: item.since };
    this.#decided.set(item.task, decision);
    this.#merge();
    const sending = this.#sending.then(() => post(`${this.#path}/${order}`, { tasks: [item.task], note: note || undefined })).then(() => {
      decision.sent = true;
    }, (error) => {
      if (this.#decided.get(item.task) === decision) this.#decided.delete(item.task);
      this.#merge();
      throw error;
    });
    this.#sending = sending.then(() => true, () => false);
    return sending;
  }

  // sent resolves once every decision so far has been answered, to false if the last one was refused.
  async sent() {
    const accepted = await this.#sending;
    this.#sending = this.#sending.then(() => true);
    return accepted !== false;
  }
}
