// @ts-check
// The dialogs that change a location's state. That holds in every pool that has the location.

import { h } from '../core/dom.js';
import { copies, size } from '../core/format.js';
import { ask } from '../parts/dialog.js';
import { note } from '../parts/widgets.js';

/** @import { Location, LocationChange } from '../core/types.js' */
/** @import { Page } from '../page.js' */

/**
 * @param {string} what has been done
 * @param {LocationChange} change
 */
function outcome(what, { jobs, disowned }) {
  return [
    what,
    disowned.count > 0 && `It has other storage now, so its ${copies(disowned.count)} (${size(disowned.bytes)}) had to be written off.`,
    !!jobs?.length && 'The work that follows is under Jobs.',
  ].filter(Boolean).join(' ');
}

/**
 * @param {Page} page
 * @param {Location} status
 */
export function askToMaintain(page, { location }) {
  ask(page, {
    title: `Put ${location} into maintenance?`,
    body: () => [
      h('p', {}, 'It gets no new copies from any pool until you activate it. Those that it has are left alone.'),
      h('p', {}, 'An hrw pool may start a rebalance that copies them to its other locations, and backends may charge for that.'),
    ],
    confirm: 'Start maintenance',
    run: async () => outcome(`${location} is in maintenance.`, await page.api.changeLocation(location, 'maintenance')),
  });
}

/**
 * @param {Page} page
 * @param {Location} status
 */
export function askToDrain(page, { location, usedBytes }) {
  ask(page, {
    title: `Drain ${location}?`,
    body: () => [
      h('p', {}, `It gets no new copies from any pool, and what it holds (${size(usedBytes)}) is copied to other locations. Backends may charge for that.`),
      h('p', {}, 'Reads and writes go on. Keep it in the config until it shows as safe to remove.'),
    ],
    confirm: 'Drain',
    grave: true,
    run: async () => outcome(`Draining ${location}.`, await page.api.changeLocation(location, 'drain')),
  });
}

/**
 * @param {Page} page
 * @param {Location} status
 */
export function askToActivate(page, { location, health }) {
  ask(page, {
    title: `Activate ${location}?`,
    body: () => [
      h('p', {}, 'It gets copies again. An hrw pool may start a rebalance that gives it its share.'),
      note(health === 'up' ? 'idle' : 'warn', 'If other storage now has its name, such as an empty disk, the copies that it held are written off. Check that the right one is attached.'),
    ],
    confirm: 'Activate',
    grave: health !== 'up',
    run: async () => outcome(`${location} is active.`, await page.api.changeLocation(location, 'activate')),
  });
}
