// @ts-check
// The small pieces that every section is made of.

import { h } from '../core/dom.js';
import { moment } from '../core/format.js';
import { shorten, unprintable } from '../core/text.js';

/** @import { Child, Props } from '../core/dom.js' */
/** @import { Health } from '../core/types.js' */
/** @import { Page } from '../page.js' */

/** @typedef {'good' | 'busy' | 'warn' | 'bad' | 'idle'} Tone */

const circle = 'M8 1.5a6.5 6.5 0 1 0 0 13a6.5 6.5 0 1 0 0-13';

/** Each tone has a shape of its own, for those who cannot tell the colours apart. */
const shapes = {
  good: `${circle}M5.2 8.2l2 2l3.6-4.2`,
  busy: `${circle}M8 4.5V8l2.3 1.5`,
  warn: 'M8 1.8L14.8 13.8H1.2zM8 6.5v3M8 11.6v.1',
  bad: 'M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3zM5.8 5.8l4.4 4.4M10.2 5.8l-4.4 4.4',
  idle: `${circle}M5.3 8h5.4`,
};

/** @param {Tone} tone */
export function icon(tone) {
  return h('svg', { class: `icon ${tone}`, viewBox: '0 0 16 16', 'aria-hidden': 'true' }, h('path', { d: shapes[tone] }));
}

/**
 * @param {Tone} tone
 * @param {string} text
 */
export function badge(tone, text) {
  return h('span', { class: `badge ${tone}` }, icon(tone), text);
}

/** @type {Record<Health, [Tone, string]>} */
const healths = {
  unknown: ['idle', 'No request yet'],
  up: ['good', 'Up'],
  down: ['bad', 'Down'],
  refusing: ['bad', 'Refusing'],
  unconfigured: ['warn', 'Not in the config'],
};

/** @param {Health} health of a site or a location */
export function healthBadge(health) {
  return badge(...healths[health]);
}

/**
 * One entry in a list of figures.
 * @param {string} name
 * @param {Child} value
 * @param {Child} detail
 */
export function figure(name, value, detail) {
  return h('div', {}, h('dt', {}, name), h('dd', { class: 'value' }, value), h('dd', { class: 'muted' }, detail));
}

export function brand() {
  return h('h1', { class: 'brand' }, h('img', { src: 'dashboard/icon.svg', alt: '', width: 26, height: 26 }), 'Afterbeat');
}

/**
 * @param {string} label
 * @param {() => void} onclick
 * @param {Props} [props]
 */
export function button(label, onclick, props = {}) {
  return h('button', { type: 'button', onclick, ...props }, label);
}

/**
 * Text that a user or a site chose. Its direction stays inside it, and a character that is spelt
 * out looks different from the same letters typed.
 * @param {string} text
 */
export function quoted(text) {
  const pieces = text.split(unprintable).map((piece, index) => (index % 2 ? h('span', { class: 'spelt' }, piece) : piece));
  return h('bdi', { dir: 'ltr' }, pieces);
}

/**
 * An object's name, which opens its look-up.
 * @param {Page} page
 * @param {{bucket: string, key: string}} object
 */
export function objectLink(page, { bucket, key }) {
  /** @param {Event} event */
  const onclick = (event) => {
    event.preventDefault();
    page.lookUp(bucket, key);
  };
  return h('a', { class: 'object', href: '#lookup', onclick }, quoted(`${bucket}/${shorten(key)}`));
}

/** @param {string} at */
export function time(at) {
  return h('time', { datetime: at, title: new Date(at).toISOString() }, moment(at));
}

/** @param {string[]} lines */
export function command(...lines) {
  return h('pre', {}, lines.map((line) => h('code', {}, line)));
}

/**
 * @param {string} title
 * @param {Child[]} advice
 */
export function empty(title, ...advice) {
  return h('div', { class: 'empty' }, h('p', {}, h('strong', {}, title)), advice);
}

/**
 * Something to know, and perhaps the buttons that deal with it.
 * @param {Tone} tone
 * @param {Child} text
 * @param {Child} [actions]
 */
export function note(tone, text, actions) {
  return h('div', { class: `note ${tone}` }, h('p', {}, icon(tone), h('span', {}, text)), actions && h('div', { class: 'actions' }, actions));
}

/** @param {string} text is empty when nothing is wrong */
export function problem(text) {
  return text && h('p', { class: 'problem', role: 'alert' }, icon('bad'), quoted(text));
}

/**
 * @param {string} label
 * @param {number | undefined} fraction is undefined while the end is not known
 */
export function progress(label, fraction) {
  return h('progress', { 'aria-label': label, max: 1, value: fraction });
}

/**
 * A table whose rows turn into labelled blocks on a narrow screen.
 * @param {string} label
 * @param {string[]} columns
 * @param {{key: string, cells: Child[]}[]} rows
 */
export function table(label, columns, rows) {
  return h('table', { class: 'list', 'aria-label': label },
    h('thead', {}, h('tr', {}, columns.map((name) => h('th', { scope: 'col' }, name || h('span', { class: 'unseen' }, 'Action'))))),
    h('tbody', {}, rows.map(({ key, cells }) =>
      h('tr', { key }, cells.map((cell, index) => h('td', { 'data-label': columns[index] }, h('div', {}, cell)))))));
}
