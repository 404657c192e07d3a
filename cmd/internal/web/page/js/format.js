// Words for numbers, times and costs.

export const statuses = ['succeeded', 'recovered', 'failed', 'skipped', 'superseded', 'running', 'waiting', 'pending'];

const grouping = new Intl.NumberFormat('en');
export const number = (n) => grouping.format(n);
export const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;
export const words = (name) => name.replaceAll('_', ' ');
export const total = (counts) => statuses.reduce((sum, status) => sum + counts[status], 0);
export const ended = (counts) => total(counts) - counts.pending - counts.running - counts.waiting;
export const isOpen = (status) => status === 'running' || status === 'stopped';
export const firstLine = (text) => text.trim().replace(/\s*\n\s*/g, ' ').slice(0, 300);

export function duration(seconds) {
  if (seconds > 0 && seconds < 0.0005) return '<1ms';
  if (seconds < 0.9995) return `${Math.max(0, Math.round(seconds * 1000))}ms`;
  if (seconds < 9.95) return `${seconds.toFixed(1)}s`;
  const s = Math.round(seconds), m = Math.floor(s / 60), hours = Math.floor(m / 60);
  if (m === 0) return `${s}s`;
  if (hours === 0) return `${m}m ${s % 60}s`;
  return hours < 48 ? `${hours}h ${m % 60}m` : `${Math.floor(hours / 24)}d ${hours % 24}h`;
}

// between takes the present for a time that is left out.
export function between(from, to) {
  const at = (time) => (time ? Date.parse(time) : Date.now());
  return duration((at(to) - at(from)) / 1000);
}

// A crashed run has no end, and is not running either.
export const runTime = (run) => (run.ended || run.status === 'running' ? between(run.started, run.ended) : '–');

export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: 'h23' });

export function moment(time) {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? 'today' : date.toLocaleDateString([], { month: 'short', day: 'numeric' });
  return `${day}, ${date.toLocaleTimeString([], { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' })}`;
}

export const dollars = (usd) => `$${usd.toFixed(usd > 0 && usd < 0.01 ? 4 : 2)}`;

// cost never passes off what agents did not report as free.
export function cost(usage) {
  if (!usage?.calls) return '–';
  if (usage.unpriced_calls === usage.calls) return 'unknown';
  return `${usage.unpriced_calls ? '≥ ' : ''}${dollars(usage.cost_usd)}`;
}

// ownTitle is false for a default title, which only repeats the step and the value.
export const ownTitle = ({ title, step }) => title !== step && !title.startsWith(`${step}: `) && title;

// runName is the config's name, or its folder's where that says more. The steps name inline text.
export function runName(run) {
  if (!run.config) return run.steps?.map((step) => step.name).slice(0, 3).join(', ') || 'Inline config';
  const [file, folder] = run.config.split('/').reverse();
  const name = file.replace(/\.[^.]*$/, '');
  return (['barnum', 'config', 'workflow', ''].includes(name) && folder) || name || file;
}
