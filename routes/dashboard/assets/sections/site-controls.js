// @ts-check
// The dialogs that change how a site is sent to.

import { h } from '../core/dom.js';
import { count, duration, moment, rate } from '../core/format.js';
import { ask } from '../parts/dialog.js';

/** @import { Site } from '../core/types.js' */
/** @import { Page } from '../page.js' */

const pauseSeconds = [15 * 60, 3600, 4 * 3600, 24 * 3600];
const rateUnits = { 'MiB/s': 1 << 20, 'KiB/s': 1 << 10, 'MB/s': 1e6, 'Mbit/s': 1e6 / 8 };

/**
 * @param {Page} page
 * @param {string} site
 */
export function askToPause(page, site) {
  ask(page, {
    title: `Pause ${site}`,
    body: (form) => [
      h('p', {}, 'Nothing is sent to the site while it is paused. Clients can still write, and their writes wait.'),
      h('label', { class: 'field' }, 'Resume', h('select', { name: 'after' },
        h('option', { value: '' }, 'When I say so'),
        pauseSeconds.map((seconds) => h('option', { value: seconds }, `After ${duration(seconds)}`)),
        h('option', { value: 'at' }, 'At a set time'))),
      form.get('after') === 'at' && h('label', { class: 'field' }, 'Local time', h('input', { name: 'at', type: 'datetime-local', required: true })),
    ],
    confirm: 'Pause',
    async run(form) {
      const after = form.get('after');
      const resumeAt = after ? new Date(after === 'at' ? String(form.get('at')) : Date.now() + 1000 * Number(after)) : undefined;
      await page.api.pause(site, resumeAt);
      return resumeAt ? `Paused ${site} until ${moment(resumeAt)}.` : `Paused ${site}.`;
    },
  });
}

/**
 * @param {Page} page
 * @param {Site} status
 */
export function askToLimit(page, { site, bandwidthLimit }) {
  ask(page, {
    title: `Limit the bandwidth to ${site}`,
    body: (form) => [
      h('p', {}, bandwidthLimit > 0 ? `The limit is ${rate(bandwidthLimit)} now.` : 'There is no limit now.', ' A change holds at once, and across restarts.'),
      h('label', { class: 'field' }, 'Limit', h('select', { name: 'kind' },
        h('option', { value: '' }, 'A rate'),
        h('option', { value: 'none' }, 'None'),
        h('option', { value: 'config' }, 'As the config file says'))),
      !form.get('kind') && h('div', { class: 'fields' },
        h('label', { class: 'field' }, 'Rate', h('input', { name: 'rate', type: 'number', min: 0.01, max: 1e9, step: 'any', required: true, autofocus: true })),
        h('label', { class: 'field' }, 'Unit', h('select', { name: 'unit' },
          Object.entries(rateUnits).map(([name, bytes]) => h('option', { value: bytes }, name))))),
    ],
    confirm: 'Apply',
    async run(form) {
      const kind = form.get('kind');
      const limit = kind === 'config' ? null : kind === 'none' ? 0 : Math.round(Number(form.get('rate')) * Number(form.get('unit')));
      await page.api.setBandwidth(site, limit);
      return `The limit for ${site} is now ${limit === null ? "the config's" : limit ? rate(limit) : 'off'}.`;
    },
  });
}

/**
 * @param {Page} page
 * @param {Site} status
 */
export function askToAbandon(page, { site, pending, failed, held }) {
  ask(page, {
    title: `Abandon ${site}?`,
    body: () => h('p', {}, `What is owed to it, ${count(pending.count + failed.count + held.count, 'version')}, will never be sent. Nothing is deleted, here or there.`),
    confirm: 'Abandon',
    grave: true,
    run: async () => `Discarded ${count((await page.api.abandon(site)).count, 'version')} owed to ${site}.`,
  });
}
