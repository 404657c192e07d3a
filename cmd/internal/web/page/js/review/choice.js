// Which results match the filter, and which one is on show.

const orders = {
  task: (a, b) => a.task - b.task,
  size: (a, b) => b.added + b.removed - a.added - a.removed,
};

function matching(items, { search, state, order }) {
  const terms = search.toLowerCase().split(/\s+/).filter(Boolean);
  const found = items.filter((item) => (!state || item.state === state) && terms.every((term) => item.text.includes(term)));
  return Object.hasOwn(orders, order) ? found.sort(orders[order]) : found;
}

// What is being read is never swapped for other work, since the next key would then judge that.
export class Choice {
  filter; task;
  // noting is set while the reader writes why the item is rejected.
  noting = false;
  #results; #isDrawn; #item; #listed = {}; #place = 0;

  constructor(results, isDrawn, query) {
    [this.#results, this.#isDrawn] = [results, isDrawn];
    this.filter = { search: query.get('search') ?? '', state: query.get('state') ?? '', order: query.get('order') ?? '' };
    this.task = Number(query.get('task'));
  }

  get shown() {
    const { items } = this.#results;
    if (this.#listed.items !== items) this.#listed = { items, shown: matching(items, this.filter) };
    return this.#listed.shown;
  }

  // latest is what the list now has for the chosen task.
  get latest() {
    return this.#results.find(this.task);
  }

  // item is what is on show, which may have left the list or the filter.
  get item() {
    this.task ||= this.shown[0]?.task;
    const { latest } = this, held = this.#item && (this.noting || this.#isDrawn(this.#item));
    if (!held || latest?.version === this.#item.version) this.#item = latest;
    return this.#item;
  }

  get outdated() {
    return this.item !== this.latest;
  }

  // index is the chosen task's row, or -1.
  get index() {
    const task = this.item?.task, index = this.shown.findIndex((item) => item.task === task);
    if (index >= 0) this.#place = index;
    return index;
  }

  // neighbour is the next row, or with -1 the one before. A row that has gone counts from where it was.
  neighbour(step) {
    const { index, shown } = this;
    return shown[index >= 0 ? index + step : Math.min(this.#place, shown.length) + Math.min(step, 0)];
  }

  choose(task) {
    this.noting &&= task === this.task;
    [this.task, this.#item] = [task, this.#results.find(task)];
  }

  setFilter(change) {
    Object.assign(this.filter, change);
    this.#listed = {};
  }
}
