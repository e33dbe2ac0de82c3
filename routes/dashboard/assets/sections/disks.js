// @ts-check
// A card for each location that has several mountpaths.

import { h } from '../core/dom.js';
import { capital, count, size } from '../core/format.js';
import { ask } from '../parts/dialog.js';
import { badge, button, note, quoted, table } from '../parts/widgets.js';

/** @import { Child } from '../core/dom.js' */
/** @import { Disks, Mountpath } from '../core/types.js' */
/** @import { Page } from '../page.js' */

const tones = /** @type {const} */ ({ active: 'good', missing: 'bad', disabled: 'warn', detaching: 'busy', detached: 'idle' });

/**
 * A location with one disk says all in its pool's card.
 * @param {Disks} disks
 */
export const several = ({ mountpaths, mirror }) => mountpaths.length > 1 || mirror > 1;

/**
 * Returns the worst that is to be said of a location's mountpaths, if anything.
 * @param {Disks} disks
 */
export function trouble(disks) {
  const { location, mirror, mountpaths, settled, resilvering } = disks;
  const active = mountpaths.filter(({ state }) => state === 'active').length;
  const out = mountpaths.find(({ state }) => state === 'missing' || state === 'disabled');
  if (!several(disks)) return '';
  if (active < mirror) return `The location ${location} has ${count(active, 'active mountpath')} for a mirror of ${mirror}.`;
  if (out) return `A mountpath of ${location} is ${out.state}.`;
  return settled || resilvering ? '' : `The last resilver of ${location} was aborted, or left problems.`;
}

/**
 * @param {Page} page
 * @param {Disks[]} all
 * @returns {Child}
 */
export function diskCards(page, all) {
  return all.filter(several).map((disks) => {
    const { location, mirror, mountpaths, resilvering } = disks;
    const resilver = () => page.act(async () => {
      await page.api.startJob({ kind: 'resilver', location });
      return `The resilver of ${location} is under Jobs.`;
    });
    return h('article', { key: `disks ${location}`, class: 'card pool', 'aria-label': `Disks of ${location}`, tabindex: -1 },
      h('div', { class: 'heading' },
        h('div', { class: 'title' }, h('h3', {}, 'Disks of ', quoted(location)), h('span', { class: 'muted' }, `mirror ${mirror}`), resilvering && badge('busy', 'Resilvering')),
        h('div', { class: 'actions' }, button('Resilver', resilver, { 'aria-label': `Resilver ${location}` }))),
      trouble(disks) && note('warn', trouble(disks)),
      table(`Mountpaths of ${location}`, ['Mountpath', 'State', 'Disk used', ''], mountpaths.map((mountpath) => row(page, location, mountpath))));
  });
}

/**
 * @param {Page} page
 * @param {string} location
 * @param {Mountpath} mountpath
 */
function row(page, location, { path, state, error, usedBytes, totalBytes }) {
  /** @param {'enable' | 'disable'} action */
  const change = async (action) => {
    await page.api.changeMountpath(location, action, path);
    return `The mountpath is ${action}d. Its resilver is under Jobs.`;
  };
  const disable = () => ask(page, {
    title: 'Disable this mountpath?',
    body: () => h('p', {}, quoted(path), ' gets no more writes, and its copies are made again on the other disks. Its files stay.'),
    confirm: 'Disable',
    run: () => change('disable'),
  });
  return {
    key: path,
    cells: [
      h('strong', {}, quoted(path)),
      [badge(tones[state], capital(state)), error && h('p', { class: 'cause' }, quoted(error))],
      totalBytes > 0 && h('span', { class: 'word' }, `${size(usedBytes)} of ${size(totalBytes)}`),
      h('div', { class: 'actions' },
        state === 'active' && button('Disable…', disable, { 'aria-label': `Disable: ${path}` }),
        state === 'disabled' && button('Enable', () => page.act(() => change('enable')), { 'aria-label': `Enable: ${path}` })),
    ],
  };
}
