// Signs in from the link, and shows the view that the address names.
import { signedIn, signIn, signOut } from './api.js';
import { loopForm, runForm, signInForm } from './forms.js';
import { reviewView } from './review/view.js';
import { runView } from './run/view.js';
import { runsView } from './runs.js';
import { Screen } from './screen.js';
import { taskView } from './task/view.js';
import { empty } from './widgets.js';

const main = document.querySelector('main');
const routes = [
  [/^\/?$/, runsView],
  [/^\/new\/run$/, runForm],
  [/^\/new\/loop$/, loopForm],
  [/^\/runs\/(\w+)$/, runView],
  [/^\/runs\/(\w+)\/review$/, reviewView],
  [/^\/runs\/(\w+)\/tasks\/(\d+)$/, taskView],
  [/^/, () => ({ title: () => 'Not found', render: () => empty('There is no such page.') })],
];
let screen;

function navigate({ refused = false } = {}) {
  const token = new URLSearchParams(location.hash.slice(1)).get('token');
  if (token) {
    signIn(token);
    history.replaceState(null, '', '#/');
  }
  const [path, query] = location.hash.slice(1).split('?');
  for (const link of document.querySelectorAll('.top nav a')) link.ariaCurrent = link.hash === `#${path || '/'}` ? 'page' : null;
  document.querySelector('#sign-out').hidden = !signedIn();

  screen?.close();
  screen = new Screen(main, () => leave(true));
  const [pattern, view] = routes.find(([candidate]) => candidate.test(path));
  screen.show(signedIn() ? view(screen, ...path.match(pattern).slice(1), new URLSearchParams(query)) : signInForm(refused, navigate));
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
}

function leave(refused) {
  signOut();
  navigate({ refused });
}

const themes = ['auto', 'light', 'dark'];

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  document.querySelector('#theme').textContent = `Theme: ${theme}`;
  localStorage.setItem('barnum-theme', theme);
}

document.querySelector('#theme').onclick = () => setTheme(themes[(themes.indexOf(document.documentElement.dataset.theme) + 1) % themes.length]);
document.querySelector('#sign-out').onclick = () => leave(false);
addEventListener('keydown', (event) => screen.keydown(event));
addEventListener('hashchange', () => navigate());
document.addEventListener('visibilitychange', () => document.hidden || screen.wake());
addEventListener('focus', () => screen.wake());
setTheme(localStorage.getItem('barnum-theme') ?? 'auto');
navigate();
