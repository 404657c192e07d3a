// The form that asks why something is rejected.
import { h } from '../dom.js';
import { button } from '../widgets.js';

export const focusNote = () => document.querySelector('[name="note"]')?.focus();

export function noteForm(task, reject, cancel) {
  function onsubmit(event) {
    event.preventDefault();
    reject(event.target.elements.note.value.trim());
  }
  function onkeydown(event) {
    if (event.isComposing) return;
    if (event.key === 'Escape') cancel();
    else if (event.key === 'Enter' && !event.shiftKey) event.target.form.requestSubmit();
    else return;
    event.preventDefault();
  }
  return h('form.note', { 'data-key': `note ${task}`, onsubmit },
    h('textarea', { name: 'note', rows: 2, 'aria-label': 'Note', placeholder: 'What should the agent do differently? Enter rejects, Esc goes back.', onkeydown }),
    h('button.danger', null, 'Reject'), button('', 'Cancel', cancel));
}
