// The forms: start a loop, start a run, sign in. The server checks what they send.
import { get, signIn } from './api.js';
import { h } from './dom.js';
import { field, input } from './fields.js';
import { objectOf } from './json.js';
import { notice } from './widgets.js';

const amount = (name, attributes) => input(name, { type: 'number', min: 0, step: 'any', ...attributes });
const group = (legend, ...fields) => h('fieldset.card', null, h('legend', null, legend), fields);

function form(title, lead, submit, ...body) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(event.target);
  };
  return h('form.form', { onsubmit }, h('div', null, h('h1', null, title), h('p.soft', null, lead)), body);
}

// fieldsOf gives the JSON of each field that is filled in.
function fieldsOf(element) {
  const filled = [...element.elements].filter((e) => e.name && !e.disabled && (e.type === 'checkbox' ? e.checked : e.value !== ''));
  const valueOf = (e) => ({ number: e.valueAsNumber, checkbox: true }[e.type] ?? e.value);
  return Object.fromEntries(filled.map((e) => [e.name, JSON.stringify(valueOf(e))]));
}

async function start(screen, path, fields) {
  const reply = await screen.send(path, objectOf(fields));
  if (reply) screen.follow(`#/runs/${reply.id}`);
}

function startButton(screen, text) {
  return [screen.outcome(), h('div.row', null, h('button.primary', { 'aria-disabled': screen.busy && 'true' }, text),
    h('span.soft', null, 'It goes on after this page and the server are closed.'))];
}

// The server's built-in agents are fetched once.
let agents;

async function load() {
  agents ??= (await get('/agents')).agents;
}

function agentField(attributes, hint) {
  return [field('.wide', 'Agent', input('agent', { list: 'agents', ...attributes }), hint),
    h('datalist', { id: 'agents' }, agents.map((value) => h('option', { value })))];
}

const budgetField = () => field('', 'Budget, in US dollars', amount('max_budget', { placeholder: 'none' }), 'Reaching it stops the run, resumably.');

export function loopForm(screen) {
  let continues = false;
  const onchange = (event) => {
    continues = event.target.value === 'continue';
    screen.draw();
  };
  const render = () => form('New loop', 'Give an agent one prompt, again and again.', (element) => start(screen, '/loops', fieldsOf(element)),
    group('What to do',
      agentField({ required: true, placeholder: agents[0] }, `${agents.join(', ')}, perhaps with :MODEL; or a command that reads the prompt on stdin.`),
      field('.wide', 'Prompt', h('textarea', { name: 'prompt', rows: 5, required: true }), '{previous_response} stands for the last successful answer.'),
      field('.wide', 'Working folder', input('workdir', { placeholder: 'where barnum serve was started' })),
      h('label.row.wide', null, input('worktree', { type: 'checkbox' }), 'Work in a git worktree, and leave the result on a branch')),
    group('When to end',
      field('.wide', 'Until this passes', input('until', { placeholder: 'npm test' }), 'A script. While it fails, the next run is told what it printed.'),
      field('', 'Most runs', amount('max_runs', { min: 1, step: 1, value: 10 })),
      field('', 'Stop signal', input('stop_signal', { placeholder: 'none' }), 'An answer that holds it ends the loop.'),
      budgetField()),
    group('Pace and failures',
      field('', 'When a run fails', h('select', { name: 'on_failure', onchange },
        h('option', { value: 'abort' }, 'Abort the loop'), h('option', { value: 'continue' }, 'Continue'))),
      field('', 'Most failures in a row', amount('max_consecutive_failures', { min: 1, max: 100, step: 1, value: 3, disabled: !continues }), 'With Continue: 1 to 100.'),
      field('', 'Seconds between runs', amount('delay_seconds', { placeholder: '0' }))),
    startButton(screen, 'Start loop'));
  return { title: () => 'New loop', load, render };
}

export function runForm(screen) {
  function submit(element) {
    const value = element.elements.entrypoint_value.value.trim() || undefined;
    try {
      JSON.parse(value ?? '{}');
    } catch (error) {
      return screen.complain(`The entrypoint value is not JSON: ${error.message}`);
    }
    start(screen, '/runs', { ...fieldsOf(element), entrypoint_value: value });
  }
  const text = (name, attributes) => h('textarea', { name, spellcheck: 'false', ...attributes });
  const render = () => form('New run', 'Start a workflow, as barnum run would.', submit,
    group('Workflow',
      field('.wide', 'Config', text('config', { rows: 5, required: true, placeholder: 'barnum.yaml' }), 'A path on the server, or the config itself in YAML or JSON.'),
      field('.wide', 'Entrypoint value', text('entrypoint_value', { rows: 2, placeholder: '{}' }), 'JSON.')),
    group('Settings',
      agentField({ placeholder: 'as the config says' }, 'Takes the Pool actions that name no agent.'),
      field('', 'Working folder', input('workdir', { placeholder: "the config's folder" })),
      field('', 'Tasks at once', amount('max_concurrency', { min: 1, step: 1, placeholder: 'as the config says' })),
      field('', 'Sample', amount('sample', { min: 1, step: 1, placeholder: 'all tasks' }), 'Try this many first, then stop with a forecast.'),
      budgetField(),
      field('.wide', 'Notify', input('notify', { placeholder: 'as the config says' }), 'A script that is told when the run ends, stops or needs you.'),
      h('label.row.wide', null, input('no_cache', { type: 'checkbox' }), 'Ignore the cache, and do every task afresh')),
    startButton(screen, 'Start run'));
  return { title: () => 'New run', load, render };
}

export function signInForm(refused, onSignedIn) {
  function submit(element) {
    signIn(element.elements.token.value.trim().split('#token=').pop());
    onSignedIn();
  }
  const render = () => form('Sign in', 'Open the link that barnum serve printed, or paste it here.', submit,
    refused && notice('stopped', 'That token is not valid. Each start of barnum serve prints a new link.'),
    h('div.card.padded', null, field('', 'Link or token', input('token', { type: 'password', required: true, pattern: '[ -~]+' }))),
    h('div', null, h('button.primary', null, 'Sign in')));
  return { title: () => 'Sign in', render };
}
