// @ts-check
// Turns descriptions of elements into the page. It changes only what differs from the last
// description, so focus, selection, scroll and half-typed input outlive every refresh.
// Strings become text nodes and attribute values, and never markup.

import { printable } from './text.js';

/**
 * Attributes. One named on... is a listener, and key tells the items of a list apart.
 * @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => void)>} Props
 */
/** @typedef {{tag: string, props: Props, children: Child[]}} View */
/** @typedef {View | string | false | null | undefined | Children} Child */
/** @typedef {Child[]} Children */
/** @typedef {{node: Element | Text, props: Props}} Drawn */

/** @type {WeakMap<Element, Map<string, Drawn>>} */
const drawn = new WeakMap();

/**
 * @param {string} tag
 * @param {Props} props
 * @param {Child[]} children
 * @returns {View}
 */
export function h(tag, props, ...children) {
  return { tag, props, children };
}

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no element ${id}`);
  return element;
}

/**
 * Makes the content of an element match a description.
 * @param {Element} root
 * @param {Child} content
 */
export function render(root, content) {
  const focused = document.activeElement;
  const refuges = [];
  for (let at = focused?.parentElement; at; at = at.parentElement) {
    if (at.hasAttribute('tabindex')) refuges.push(at);
  }
  patchChildren(root, content);
  // When a row goes with its button, the keyboard carries on from there and not from the top.
  if (focused && !focused.isConnected) refuges.find((at) => at.isConnected)?.focus({ preventScroll: true });
}

/**
 * Names each child by its key or else its place, which a child that is left out still takes up.
 * @param {Child} child
 * @param {string} list
 * @param {number} place
 * @returns {[string, View | string][]}
 */
function named(child, list, place) {
  if (!child) return [];
  if (Array.isArray(child)) return child.flatMap((item, index) => named(item, `${list}${place}.`, index));
  if (typeof child === 'string') return [[`${list}${place}`, child]];
  return [[`${list}${child.tag} ${child.props.key ?? place}`, child]];
}

/**
 * @param {Element} parent
 * @param {Child} content
 */
function patchChildren(parent, content) {
  const wanted = new Map(named(content, '', 0));
  const have = drawn.get(parent) ?? new Map();
  drawn.set(parent, have);
  // Removing first means that no node which stays has to move, and moving would blur it.
  for (const [name, { node }] of have) {
    if (wanted.has(name)) continue;
    node.remove();
    have.delete(name);
  }
  let next = parent.firstChild;
  for (const [name, child] of wanted) {
    const { node, props } = have.get(name) ?? { node: create(parent, child), props: {} };
    if (typeof child === 'string') {
      const text = printable(child);
      if (node.nodeValue !== text) node.nodeValue = text;
    } else {
      patchProps(node, props, child.props);
      patchChildren(node, child.children);
    }
    have.set(name, { node, props: typeof child === 'string' ? {} : child.props });
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * @param {Element} parent
 * @param {View | string} child
 */
function create(parent, child) {
  if (typeof child === 'string') return document.createTextNode('');
  return document.createElementNS(child.tag === 'svg' ? 'http://www.w3.org/2000/svg' : parent.namespaceURI, child.tag);
}

/**
 * @param {Element} element
 * @param {Props} before
 * @param {Props} after
 */
function patchProps(element, before, after) {
  for (const name of Object.keys({ ...before, ...after })) {
    const [old, value] = [before[name], after[name]];
    if (name === 'key' || old === value) continue;
    if (typeof old === 'function') element.removeEventListener(name.slice(2), old);
    if (typeof value === 'function') element.addEventListener(name.slice(2), value);
    else if (value === undefined || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? '' : printable(String(value)));
  }
}
