// Fetches what is read about each result, and keeps the latest few.
import { get } from '../api.js';
import { attemptsOf } from '../attempts.js';
import { diffOf } from '../diff/view.js';
import { indent } from '../json.js';

const detailsKept = 30;
const settleTime = 50;
// A log holds 1 MiB of a diff, and then says that it is cut off.
const longestText = 2_000_000;
const cutOff = /\n\[the diff is cut off.*\n$/;

// A task at a Human gate has no result yet, so its latest attempt is read from its log.
async function latestAttempt(path, task) {
  const phases = [];
  let page;
  do {
    page = await get(`${path}/tasks/${task}/logs`, { after: page?.next, max_text: longestText });
    phases.push(...page.phases);
  } while (page.next);
  const attempts = attemptsOf(phases);
  const own = attempts.slice(Math.max(0, attempts.findLastIndex((attempt) => !attempt.closing))).flatMap((attempt) => attempt.phases);
  // Only the last phase has the tree as it is now: an earlier one's change may have been undone.
  const last = phases.at(-1), patch = last?.diff ?? '', atGate = last?.status === 'waiting';
  return {
    partial: page.task.phase === 'group_gate' && !atGate && page.task.children > 0,
    unchanged: atGate && !patch, warnings: atGate && last.warnings,
    patch, clipped: cutOff.test(patch), explanation: indent(own.find((phase) => phase.phase === 'action')?.output ?? ''),
    gates: own.filter((phase) => phase.gate && phase.status !== 'waiting')
      .map((gate) => ({ task, name: gate.gate, passed: gate.status === 'succeeded', output: gate.error || gate.output + gate.stderr })),
  };
}

const keyOf = (item) => `${item.task} ${item.version}`;

export function detailsOf(screen, path, results) {
  const kept = new Map();

  // A user can commit on a result's branch, so a result is fetched again with each new list.
  const stampOf = (item) => (item.state === 'asking' ? item.version : results.fetches);

  async function fetchInto(detail, item) {
    const stamp = detail.stamp = stampOf(item);
    // A held key passes results faster than they can be fetched. Only the last two asked for are wanted: the one on show, and the next.
    await new Promise((resolve) => setTimeout(resolve, settleTime));
    if (![...kept.values()].slice(-2).includes(detail)) {
      detail.stamp = null;
      return;
    }
    try {
      const reply = await (item.state === 'asking' ? latestAttempt(path, item.task) : get(`${path}/results/${item.task}`));
      if (detail.stamp !== stamp) return;
      if (reply.version && reply.version !== item.version) {
        // The task was redone. If the list has not heard of that yet, it must.
        if (results.find(item.task)?.version !== item.version) return;
        results.expire();
        screen.refresh();
        return;
      }
      if (reply.patch !== detail.patch) detail.diff = diffOf(screen, reply.patch);
      Object.assign(detail, { error: null, clipped: false }, reply);
    } catch (error) {
      if (!detail.diff) detail.error = error.message;
    }
    screen.draw();
  }

  // of gives an item's detail as far as it has come.
  function of(item) {
    const key = keyOf(item);
    const detail = kept.get(key) ?? { retry: () => fetchInto(detail, item) };
    if (detail.stamp !== stampOf(item)) fetchInto(detail, item);
    kept.delete(key);
    kept.set(key, detail);
    if (kept.size > detailsKept) kept.delete(kept.keys().next().value);
    return detail;
  }

  return { of, isDrawn: (item) => Boolean(kept.get(keyOf(item))?.diff) };
}
