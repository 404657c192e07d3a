// The part of a run's task tree that is on show. It holds one page of each open
// task's children, so the size of the run does not matter.
import { get } from '../api.js';

export const pageSize = 20;
const rowsAtFirst = 45;

class Tree {
  filter = {};
  // rows holds {track, depth, open} for a task, and {branch, depth, of} for a pager.
  rows = [];
  #path; #version = 0;
  #open = new Map();
  #branches = new Map();

  constructor(run) {
    this.#path = `/runs/${run}/timeline`;
  }

  get filtered() {
    return Object.values(this.filter).some(Boolean);
  }

  setFilter({ status, step, cause }) {
    this.filter = { status: status ?? '', step: step ?? '', cause: cause ?? '' };
  }

  setOpen(id, open) {
    this.#open.set(id, open);
  }

  // Nothing below a task changes once it has ended, until a retry gives it another end.
  async #branch(query, parentEnded) {
    const key = JSON.stringify(query);
    const branch = this.#branches.get(key) ?? { cursors: [0] };
    this.#branches.set(key, branch);
    // The reader may turn the page while this one is on its way.
    const after = branch.cursors.at(-1), page = branch.cursors.length - 1;
    const stamp = `${after} ${parentEnded ?? this.#version}`;
    if (branch.stamp !== stamp) {
      const { tracks, next } = await get(this.#path, { ...query, after, limit: pageSize, max_value: 300 });
      Object.assign(branch, { tracks, next, stamp, page });
    }
    return branch;
  }

  async load(changed) {
    if (changed) this.#version++;
    const flat = this.filtered;
    const top = await this.#branch(flat ? this.filter : { roots: true });
    const below = new Map();
    let room = rowsAtFirst - top.tracks.length;
    // Tasks open by themselves, level by level, while there is room.
    const opens = (task) => {
      const rows = Math.min(task.children, pageSize);
      if (!this.#open.has(task.id) && rows <= room) this.#open.set(task.id, true);
      if (this.#open.get(task.id)) room -= rows;
      return this.#open.get(task.id);
    };
    for (let level = flat ? [] : [top]; level.length;) {
      const parents = level.flatMap((branch) => branch.tracks).map((track) => track.task).filter((task) => task.children && opens(task));
      level = await Promise.all(parents.map((task) => this.#branch({ parent: task.id }, task.ended)));
      parents.forEach((task, i) => below.set(task.id, level[i]));
    }
    const rowsOf = (branch, depth, of) => [
      ...branch.tracks.flatMap((track) => {
        const children = below.get(track.task.id);
        const row = { track, depth, open: flat || !track.task.children ? null : Boolean(children) };
        return children ? [row, ...rowsOf(children, depth + 1, track.task)] : [row];
      }),
      ...branch.next || branch.page ? [{ branch, depth, of }] : [],
    ];
    this.rows = rowsOf(top, 0);
  }
}

let last;

// treeOf remembers the latest run's tree, so that coming back from a task finds it as it was.
export function treeOf(run) {
  if (last?.run !== run) last = { run, tree: new Tree(run) };
  return last.tree;
}
