// @ts-check
// The alert for each site whose delete guard has tripped.

import { h } from '../core/dom.js';
import { count, duration } from '../core/format.js';
import { ask } from '../parts/dialog.js';
import { Pager } from '../parts/pager.js';
import { button, icon, objectLink, table, time } from '../parts/widgets.js';

/** @import { Failure, Site } from '../core/types.js' */
/** @import { Page, Section } from '../page.js' */

/**
 * @param {Page} page
 * @returns {Section}
 */
export function heldSection(page) {
  /** @type {Map<string, Pager<Failure>>} the lists that are open, by site */
  const lists = new Map();

  /** @param {string} site */
  function toggle(site) {
    if (!lists.delete(site)) {
      const list = new Pager((marker) => page.api.held(site, marker).then((got) => [got.failures, got.nextMarker]), page.redraw);
      lists.set(site, list);
      list.refresh().then(page.redraw);
    }
    page.redraw();
  }

  /** @param {Site} status */
  function alert(status) {
    const { site, held, deleteGuard } = status;
    const list = lists.get(site);
    return h('section', { key: site, class: 'card alarm', 'aria-label': `Held deletes for ${site}` },
      h('div', { class: 'heading' },
        h('div', {},
          h('div', { role: 'alert' }, h('h2', {}, icon('warn'), `Deletes for ${site} are held`)),
          h('p', {},
            deleteGuard && `More than ${count(deleteGuard.limit, 'delete')} came within ${duration(deleteGuard.windowSeconds)}. `,
            `The site keeps the objects of ${count(held.count, 'delete')} until you decide. Writes of other keys go on.`)),
        h('div', { class: 'actions' },
          button(list ? 'Hide list' : 'Show list', () => toggle(site), { 'aria-expanded': String(!!list) }),
          button('Discard…', () => askToDiscard(page, status)),
          button('Release…', () => askToRelease(page, status)))),
      list?.view('held deletes', (deletes) => table('Held deletes', ['Object', 'Held since'], deletes.map((entry) => ({
        key: JSON.stringify([entry.bucket, entry.key, entry.versionId]),
        cells: [objectLink(page, entry), time(entry.time)],
      })))));
  }

  return {
    id: 'held',
    refresh({ sites }) {
      for (const site of lists.keys()) {
        if (!sites.some((status) => status.site === site && status.held.count > 0)) lists.delete(site);
      }
      return Promise.all([...lists.values()].map((list) => list.refresh()));
    },
    view: ({ sites }) => sites.filter(({ held }) => held.count > 0).map(alert),
  };
}

/**
 * @param {Page} page
 * @param {Site} status
 */
function askToRelease(page, { site, held }) {
  ask(page, {
    title: `Release ${count(held.count, 'delete')}?`,
    body: () => h('p', {}, `The objects will be deleted at ${site}, as will those of any deletes that have come since. If the site keeps no versions, they are gone from it for good.`),
    confirm: 'Delete at the site',
    grave: true,
    run: async () => `Released ${count((await page.api.release(site)).count, 'delete')} to ${site}.`,
  });
}

/**
 * @param {Page} page
 * @param {Site} status
 */
function askToDiscard(page, { site, held }) {
  ask(page, {
    title: `Discard ${count(held.count, 'delete')}?`,
    body: () => h('p', {}, `They will never be sent, nor will any held since. ${site} keeps the objects, while they stay deleted here. A verify will report them as extra.`),
    confirm: 'Discard the deletes',
    grave: true,
    run: async () => `Discarded ${count((await page.api.discard(site)).count, 'delete')}. ${site} keeps the objects.`,
  });
}
