// Keeps one view on the page and up to date.
import { h, patch } from './dom.js';
import { post } from './api.js';
import { counted } from './format.js';
import { notice } from './widgets.js';

const livePause = 700;
const idlePause = 3000;
const addressPause = 150;

// A view is {title(), render(), load(), keydown(event), wake(), wide}, of which the last four are optional.
// Load resolves to whether what the view shows is changing. Wake says that the user is back from elsewhere.
export class Screen {
  static #carried;
  busy = false;
  #root; #view; #timer; #loaded; #trouble; #outcome; #closed; #onRefused; #addressTimer;
  #loads = Promise.resolve();

  constructor(root, onRefused) {
    this.#root = root;
    this.#onRefused = onRefused;
    [this.#outcome, Screen.#carried] = [Screen.#carried, null];
  }

  show(view) {
    this.#view = view;
    this.#loaded = !view.load;
    this.#root.replaceChildren();
    document.body.classList.toggle('wide-view', Boolean(view.wide));
    this.draw();
    this.refresh();
  }

  close() {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  keydown(event) {
    if (this.#loaded) this.#view.keydown?.(event);
  }

  wake() {
    this.#view.wake?.();
    this.refresh();
  }

  // remember puts the view's state in the address. It waits a moment, since browsers limit how often that may change.
  remember(address) {
    const from = location.hash;
    clearTimeout(this.#addressTimer);
    this.#addressTimer = setTimeout(() => !this.#closed && location.hash === from && history.replaceState(null, '', address), addressPause);
  }

  draw() {
    if (this.#closed) return;
    const waiting = !this.#trouble && h('p.empty', null, 'Loading…');
    patch(this.#root, [this.#trouble && h('div.trouble', null, notice('failed', this.#trouble)), this.#loaded ? this.#view.render() : waiting]);
    document.title = this.#loaded ? `${this.#view.title()} · Barnum` : 'Barnum';
  }

  // refresh loads and draws, after any load that is under way.
  refresh() {
    this.#loads = this.#loads.then(() => this.#load()).catch(reportError);
    return this.#loads;
  }

  async #load() {
    if (this.#closed || !this.#view.load) return;
    clearTimeout(this.#timer);
    let live = false;
    try {
      live = await this.#view.load();
      [this.#loaded, this.#trouble] = [true, null];
    } catch (error) {
      if (error.status === 401 && !this.#closed) return this.#onRefused();
      this.#trouble = error.message;
    }
    this.#timer = setTimeout(() => document.hidden || this.refresh(), live ? livePause : idlePause);
    this.draw();
  }

  // send posts an order, and resolves to the reply, or to nothing if it was refused.
  async send(path, body) {
    if (this.busy) return;
    [this.busy, this.#outcome] = [true, null];
    this.draw();
    let reply;
    try {
      reply = await post(path, body);
      const retried = reply.retried === undefined ? [] : [reply.retried ? `Queued ${counted(reply.retried, 'task')} again.` : 'There was nothing to retry.'];
      const text = [...retried, ...reply.warnings ?? []].join('\n');
      this.#outcome = text && [reply.warnings ? 'stopped' : 'running', text];
    } catch (error) {
      this.#outcome = ['failed', error.message];
    }
    await this.refresh();
    this.busy = false;
    this.draw();
    this.#root.querySelector('.outcome')?.scrollIntoView({ block: 'nearest' });
    return reply;
  }

  // complain shows a fault that did not come through send.
  complain(text) {
    this.#outcome = ['failed', text];
    this.draw();
    this.#root.querySelector('.outcome')?.scrollIntoView({ block: 'nearest' });
  }

  // outcome is what came of the last order.
  outcome() {
    return this.#outcome && h('div.outcome', null, notice(...this.#outcome));
  }

  // follow goes on to another address, and takes the outcome along.
  follow(address) {
    if (this.#closed) return;
    Screen.#carried = this.#outcome;
    location.hash = address;
  }
}
