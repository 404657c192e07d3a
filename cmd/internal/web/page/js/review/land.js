// The Land form, how a landing goes, and what it left out.
import { get, post } from '../api.js';
import { h } from '../dom.js';
import { field, input } from '../fields.js';
import { counted, number } from '../format.js';
import { button, card, notice, status } from '../widgets.js';
import { pullRequestLink } from './detail.js';
import { versionsOf } from './results.js';
import { stateName } from './states.js';

const mostListed = 50;

// The check is remembered for each folder, since it is nearly always the same.
const checkKey = (run) => `barnum-check ${run.workdir}`;

// The one on show comes last, since it may be older than the list's.
function requestOf(form, items, chosen) {
  const { which, check, where, onto, batch, squash, keep_branches: keep } = form.elements;
  return {
    seen: versionsOf([...which.value === 'one' ? [] : items, ...chosen ? [chosen] : []]),
    tasks: which.value === 'one' ? [chosen.task] : undefined, approved: which.value === 'approved', check: check.value.trim() || undefined,
    onto: onto?.value.trim(), pr: where.value === 'pr', batch: batch?.valueAsNumber || undefined, squash: squash.checked, keep_branches: keep.checked,
  };
}

function headline({ landed, commits, branch, checks, dry_run: dry, pull_requests: requests }) {
  if (!landed.length) return dry ? 'Nothing would land.' : 'Nothing landed.';
  const what = counted(landed.length, 'result'), checked = checks ? `, after ${counted(checks, 'check')}` : '';
  if (requests) return `${dry ? 'Would open' : 'Opened'} ${counted(requests.length, 'pull request')} for ${what}${checked}.`;
  return `${dry ? 'Would land' : 'Landed'} ${what} on ${branch || 'the detached HEAD'} as ${counted(commits, 'commit')}${checked}.`;
}

function reportOf(report, show) {
  const left = report.left ?? [];
  return [
    h('p', { role: 'status' }, h('strong', null, headline(report)), report.already && ` ${number(report.already.length)} had landed before.`,
      left.length > 0 && ` ${report.dry_run ? 'It would leave' : 'It left'} ${number(left.length)} out:`),
    left.length > 0 && h('ul.left', null, left.slice(0, mostListed).map((each) => h('li', null, status(each.state, stateName(each.state)),
      button('.link.cut', each.title, () => show(each), { title: each.title }), h('span.soft.cut', { title: each.reason }, each.reason))),
    left.length > mostListed && h('li.soft', null, `and ${number(left.length - mostListed)} more`)),
    report.pull_requests && h('ul', null, report.pull_requests.map((request) =>
      h('li', null, request.url ? pullRequestLink(request.url) : h('code', null, request.branch), h('span.soft', null, ` · ${counted(request.tasks.length, 'result')}`)))),
    report.warnings && notice('stopped', report.warnings.join('\n')),
  ];
}

export function landPanel(screen, path, results) {
  let open = false, where = 'here', sending = false, refusal, latest = {}, watched = false;
  const busy = () => sending || Boolean(latest.running);

  async function load() {
    const was = latest.running;
    latest = await get(`${path}/land`);
    // A landing that was begun before the page was opened is followed too.
    if (latest.running && !was) [open, watched] = [true, true];
    if (was && !latest.running) results.expire();
    return busy();
  }

  async function submit(event, chosen) {
    event.preventDefault();
    if (busy()) return;
    if (event.target.elements.which.value === 'one' && !chosen) {
      [watched, refusal] = [false, 'No result is on show, so nothing was landed. Choose one in the list.'];
      screen.draw();
      return;
    }
    const request = { ...requestOf(event.target, results.items, chosen), dry_run: event.submitter?.name === 'dry_run' };
    localStorage.setItem(checkKey(results.run), request.check ?? '');
    [sending, watched, refusal] = [true, false, null];
    screen.refresh();
    screen.draw();
    try {
      // A rejection that is still on its way must be counted.
      if (!await results.sent()) throw new Error('One of your decisions was refused, so nothing was landed. Look at it, and land again.');
      await post(`${path}/land`, request);
      watched = true;
    } catch (error) {
      refusal = error.message;
    }
    results.expire();
    await screen.refresh();
    [sending, watched] = [false, watched || latest.error === refusal];
    screen.draw();
  }

  function toggle(now = !open) {
    open = now;
    screen.draw();
    if (open) document.querySelector('[name="check"]')?.focus();
  }

  function form(counts, chosen) {
    const option = (value, text) => h('option', { value, 'data-key': value }, text);
    const tick = (name, text) => h('label.row', null, input(name, { type: 'checkbox' }), text);
    const off = { 'aria-disabled': busy() && 'true' };
    return h('form.landing.padded', { onsubmit: (event) => submit(event, chosen), onkeydown: (event) => { if (event.key === 'Escape') toggle(false); } },
      field('', 'What', h('select', { name: 'which' }, option('all', 'All that may land'), option('approved', `Only the approved (${number(counts.approved ?? 0)})`),
        // Were this option ever taken away, the choice would fall back to all.
        option('one', chosen ? `Only #${chosen.task}, shown below` : 'Only the one shown below'))),
      field('', 'Where', h('select', { name: 'where', onchange: (event) => { where = event.target.value; screen.draw(); } },
        [['here', 'The current branch'], ['onto', 'Another branch'], ['pr', 'Draft pull requests']].map(([value, text]) => h('option', { value, selected: value === where }, text)))),
      where === 'onto' && field('.onto', 'Branch', input('onto', { required: true, placeholder: 'made if need be' })),
      where === 'pr' && field('.batch', 'Results in each', input('batch', { type: 'number', min: 1, placeholder: 'all' })),
      field('.check', 'Check', input('check', { placeholder: 'npm test', value: localStorage.getItem(checkKey(results.run)) }), 'Runs on the combined work first. The results that break it are left out.'),
      h('div.row.wide', null, tick('squash', 'Squash into one commit'), tick('keep_branches', 'Keep the result branches'),
        h('span.row.push', null, h('button.primary', off, 'Land'), h('button', { name: 'dry_run', ...off }, 'Dry run'))));
  }

  function outcome(show, redo) {
    if (busy()) return h('div.padded.outcome-of-landing.row', { role: 'status' }, status('running', 'landing'), h('span.soft', null, latest.running && latest.progress));
    const error = refusal ?? (watched && latest.error);
    return (error || watched) && h('div.padded.outcome-of-landing.stack', null,
      error && notice('failed', error), watched && latest.report && [reportOf(latest.report, show), !latest.report.dry_run && h('div', null, redo())]);
  }

  // chosen is the result on show, if there is one.
  const render = (counts, chosen, show, redo) => open && card('Land', [h('span.soft', null, 'One commit for each result, in task order. Rejected results stay out.'),
    button('.quiet.push', 'Close', () => toggle(false))], form(counts, chosen), outcome(show, redo));
  return { load, render, toggle };
}
