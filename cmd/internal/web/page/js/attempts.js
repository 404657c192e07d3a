// Sorts a task's phases into attempts.

const order = ['pre', 'action', 'gate', 'post', 'until'];

// Numbers alone do not tell attempts apart, since a retry counts from 1 again.
function continues(last, phase) {
  const [before, now] = [order.indexOf(last.phase), order.indexOf(phase.phase)];
  if (before < 0 || now < 0) return before === now;
  const onward = now > before || (phase.phase === 'gate' && now === before && last.status !== 'failed');
  return onward && last.attempt === phase.attempt && last.iteration === phase.iteration;
}

export function attemptsOf(phases) {
  const groups = [];
  phases.forEach((phase, i) => (i > 0 && continues(phases[i - 1], phase) ? groups.at(-1).push(phase) : groups.push([phase])));
  return groups.map((group) => {
    const [{ seq, phase, attempt, iteration }] = group;
    const closing = !order.includes(phase);
    const name = iteration ? `Run ${iteration}${attempt > 1 ? `, attempt ${attempt}` : ''}` : `Attempt ${attempt}`;
    // A failed until only means that the loop goes on.
    return { key: seq, phases: group, closing, name: closing ? 'Closing' : name, status: (group.findLast((each) => each.phase !== 'until') ?? group[0]).status };
  });
}
