// Builds elements, and brings those on the page up to date in place, so that
// focus, selection and scrolling survive a refresh. Strings only ever become text.

const colourCodes = /\x1b\[[0-9;]*m/g;
const steering = /[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;
const unseen = /([\x00-\x08\x0a-\x1f\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}])/u;

function spelled(c) {
  const code = c.codePointAt(0).toString(16);
  return code.length > 4 ? `\\u{${code}}` : `\\u${code.padStart(4, '0')}`;
}

// readable drops terminal colours, and spells out what could hide or reorder text.
function readable(text) {
  return text.replace(colourCodes, '').replaceAll('\r\n', '\n').replace(steering, spelled);
}

// exact is for a line of code or a file's name. It drops nothing, and spells out whatever cannot be seen.
export const exact = (text) => text.split(unseen).map((part, i) => (i % 2 ? h('span.unseen', null, spelled(part)) : part));

function nodes(children) {
  return children.flat(Infinity)
    .filter((child) => child !== false && child !== '' && child != null)
    .map((child) => (child instanceof Node ? child : new Text(readable(String(child)))));
}

function fill(element, attributes, children) {
  element.handlers = {};
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value === false || value == null) continue;
    if (name.startsWith('on')) element[name] = element.handlers[name] = value;
    else if (name === 'style') Object.entries(value).forEach((rule) => element.style.setProperty(...rule));
    else element.setAttribute(name, value === true ? '' : value);
  }
  for (const child of nodes(children)) element.append(child);
  return element;
}

// h('a.quiet', {href}, 'text') makes an element with classes, attributes and children.
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split('.');
  return fill(document.createElement(tag), { class: classes.join(' ') || null, ...attributes }, children);
}

export function svg(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  return fill(element, { class: classes.join(' ') || null, ...attributes }, children);
}

// memo makes an element whose content is built once for each key, for content that is costly to build.
export function memo(selector, key, build) {
  return Object.assign(h(selector, { 'data-key': key, 'data-memo': true }), { build });
}

function buildMemos(node) {
  if (node instanceof Text) return;
  for (const element of [node, ...node.querySelectorAll('[data-memo]')]) if (element.build) element.append(...nodes([element.build()]));
}

// identities tells each node from its siblings: by its data-key, else by its place among its like.
function identities(list) {
  const seen = new Map();
  return list.map((node) => {
    const kind = `${node.nodeName} ${node.dataset?.key ?? node.getAttribute?.('class')}`;
    seen.set(kind, (seen.get(kind) ?? 0) + 1);
    return `${kind} ${seen.get(kind)}`;
  });
}

export function patch(parent, children) {
  const wanted = nodes([children]);
  const ids = identities(wanted);
  const present = [...parent.childNodes];
  const kept = new Map(identities(present).map((id, i) => [id, present[i]]));
  const needed = new Set(ids);
  kept.forEach((node, id) => needed.has(id) || node.remove());
  let place = parent.firstChild;
  wanted.forEach((fresh, i) => {
    const node = kept.get(ids[i]) ?? fresh;
    // Moving an element takes the focus from it, so the others move instead.
    if (node === place || node.contains(document.activeElement)) place = node.nextSibling;
    else parent.insertBefore(node, place);
    if (node === fresh) buildMemos(node);
    else if (!fresh.build) update(node, fresh);
  });
}

function update(node, fresh) {
  if (node instanceof Text) {
    if (node.data !== fresh.data) node.data = fresh.data;
    return;
  }
  for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (node.getAttribute(name) === value) continue;
    // The content policy forbids setting the style attribute itself.
    if (name === 'style') node.style.cssText = value;
    else node.setAttribute(name, value);
  }
  for (const name in node.handlers) node[name] = null;
  node.handlers = fresh.handlers;
  Object.assign(node, fresh.handlers);
  patch(node, [...fresh.childNodes]);
  if (node instanceof HTMLSelectElement && 'chosen' in node.dataset && node.value !== node.dataset.chosen) node.value = node.dataset.chosen;
}
