// The parts of forms.
import { h } from './dom.js';

export const field = (selector, label, control, hint) => h('label.field' + selector, null, label, control, hint && h('small', null, hint));
export const input = (name, attributes) => h('input', { name, autocomplete: 'off', spellcheck: 'false', ...attributes });
